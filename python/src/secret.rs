//! What guards the ports of one job. It reaches the workers inside the engine's own tasks.

use std::fmt;

use pyo3::{prelude::*, types::PyType};
use rcgen::{CertificateParams, KeyPair, PKCS_ECDSA_P256_SHA256};
use sonik_net::{
    security::{Guard, Token},
    transport::{Dialer, Link, Listener},
};
use sonik_proto::{Fault, FaultKind};
use tonic::transport::{Certificate, Identity};

use crate::faults::exception;

/// The name in the job's certificate. It is made before anyone knows the workers' addresses.
const SERVER_NAME: &str = "sonik-job";

/// A token, and a self-signed certificate with its key.
type Parts = (String, String, String);

/// A server's host and port.
#[derive(FromPyObject)]
pub struct Place(pub String, pub u16);

impl Place {
    pub fn url(&self) -> String {
        format!("https://{self}")
    }
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(host, port) = self;
        if host.contains(':') { write!(formatter, "[{host}]:{port}") } else { write!(formatter, "{host}:{port}") }
    }
}

/// A job's own bearer token and TLS certificate. It can be pickled, and its `repr` shows nothing.
#[pyclass(frozen, module = "sonik._native")]
pub struct Secret {
    token: String,
    certificate: String,
    key: String,
}

#[pymethods]
impl Secret {
    #[new]
    #[pyo3(signature = (parts = None))]
    fn new(parts: Option<Parts>) -> PyResult<Self> {
        let (token, certificate, key) = parts.map_or_else(generate, Ok).map_err(exception)?;
        Ok(Self { token, certificate, key })
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (Parts,)) {
        (py.get_type::<Self>(), (self.parts(),))
    }

    /// What makes this secret again.
    fn parts(&self) -> Parts {
        (self.token.clone(), self.certificate.clone(), self.key.clone())
    }
}

impl Secret {
    pub fn link(&self, url: &str) -> Result<Link, Fault> {
        let dialer = Dialer::pinned(Certificate::from_pem(&self.certificate), SERVER_NAME);
        Ok(dialer.link(&dialer.address(url)?, Some(&Token::new(&self.token)?)))
    }

    pub fn secure(&self, listener: Listener) -> Result<Listener, Fault> {
        listener.presenting(Identity::from_pem(&self.certificate, &self.key))
    }

    pub fn guard(&self) -> Result<Guard, Fault> {
        Ok(Guard::new("job", &[Token::new(&self.token)?], &[]))
    }
}

fn generate() -> Result<Parts, Fault> {
    let (certificate, key) = self_signed()
        .map_err(|error| FaultKind::Internal.fault(format!("cannot make the job's certificate: {error}")))?;
    let token = [(); 2].map(|()| uuid::Uuid::new_v4().simple().to_string()).concat();
    Ok((token, certificate.pem(), key.serialize_pem()))
}

fn self_signed() -> Result<(rcgen::Certificate, KeyPair), rcgen::Error> {
    // The default curve is P-384, with which each handshake takes several milliseconds.
    let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
    let certificate = CertificateParams::new([SERVER_NAME.to_owned()])?.self_signed(&key)?;
    Ok((certificate, key))
}
