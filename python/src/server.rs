//! A job's port on one process, and the calls to it that are not the driver's.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

use futures::TryStreamExt;
use pyo3::prelude::*;
use sonik_net::{
    RemoteWorker, WorkerCalls,
    transport::{Link, Listener},
};
use sonik_proto::{
    Fault,
    v1::{ReadRanksRequest, results_client::ResultsClient, results_server::ResultsServer},
};
use sonik_worker::WorkerService;
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::service::interceptor::InterceptedService;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::{
    batches::Table,
    faults::exception,
    key_file::KeyFile,
    partitions::{Partitions, PyTable, source_of},
    rank_file,
    runtime::wait,
    secret::{Place, Secret},
};

/// Serves the planes of the partitions that it is given, and later their ranks, until it is dropped.
#[pyclass(frozen)]
pub struct Server {
    place: Place,
    partitions: Partitions,
    worker: WorkerService,
    /// To the job's other servers, by URL. They serve all the ranges that are ranked in this process.
    links: Mutex<HashMap<String, Link>>,
    stop: DropGuard,
}

#[pymethods]
impl Server {
    /// Keys and ranks beyond `memory_limit` bytes go to the folder `spill`.
    #[new]
    #[pyo3(signature = (address, secret, memory_limit = None, spill = None))]
    fn new(
        py: Python<'_>,
        address: IpAddr,
        secret: &Secret,
        memory_limit: Option<u64>,
        spill: Option<PathBuf>,
    ) -> PyResult<Self> {
        wait(py, async {
            let (listener, bound) = Listener::bind(SocketAddr::new(address, 0)).await?;
            let partitions = Partitions::new(memory_limit, spill);
            let worker = partitions.worker();
            let guard = secret.guard()?;
            let (reporter, health) = tonic_health::server::health_reporter();
            let routes = worker
                .routes(guard.clone())
                .add_service(ResultsServer::with_interceptor(partitions.clone(), guard.clone()))
                .add_service(InterceptedService::new(health, guard));
            let stop = CancellationToken::new();
            tokio::spawn(secret.secure(listener)?.serve(routes, end_watches(stop.clone(), reporter)));
            let place = Place(address.to_string(), bound.port());
            Ok(Self { place, partitions, worker, links: Mutex::default(), stop: stop.drop_guard() })
        })
    }

    #[getter]
    fn port(&self) -> u16 {
        self.place.1
    }

    /// Takes a partition's key columns, and returns its ticket.
    fn hold(&self, py: Python<'_>, keys: PyTable) -> PyResult<String> {
        py.detach(|| self.partitions.hold(source_of(keys))).map_err(exception)
    }

    /// Like `hold`, for an Arrow stream in a file. The caller may remove the file afterwards.
    fn hold_file(&self, py: Python<'_>, path: PathBuf) -> PyResult<String> {
        py.detach(|| self.partitions.hold_file(KeyFile::at(&path)?)).map_err(exception)
    }

    /// The ranks of every row of the partition with this `ticket`, without the network.
    fn ranks(&self, py: Python<'_>, ticket: &str) -> PyResult<Table> {
        wait(py, async { Table::of_ranks(self.partitions.ranks(ticket)?).await })
    }

    /// Writes what `ranks` gives to a file, as an Arrow stream.
    fn write_ranks(&self, py: Python<'_>, ticket: &str, path: PathBuf) -> PyResult<()> {
        wait(py, rank_file::write(self.partitions.ranks(ticket).map_err(exception)?, path))
    }

    /// Stops serving. The memory is freed once this object is dropped too.
    fn close(&self) {
        self.stop.token().cancel();
    }
}

impl Server {
    /// The job's worker at `url`. This server's own is called without the network.
    pub fn worker_at(&self, url: &str, secret: &Secret) -> Result<Arc<dyn WorkerCalls>, Fault> {
        if self.place.url() == url {
            return Ok(Arc::new(self.worker.clone()));
        }
        let mut links = self.links.lock().unwrap_or_else(PoisonError::into_inner);
        if !links.contains_key(url) {
            links.insert(url.to_owned(), secret.link(url)?);
        }
        Ok(Arc::new(RemoteWorker(links[url].clone())))
    }
}

async fn end_watches(stop: CancellationToken, mut reporter: tonic_health::server::HealthReporter) {
    stop.cancelled().await;
    reporter.clear_service_status("").await;
}

/// Returns once the server at `place` has closed. Fails if it cannot be reached, or vanishes.
#[pyfunction]
pub fn outlast(py: Python<'_>, secret: &Secret, place: Place) -> PyResult<()> {
    wait(py, async {
        let states =
            HealthClient::new(secret.link(&place.url())?).watch(HealthCheckRequest::default()).await?.into_inner();
        Ok(states.try_for_each(|_| async { Ok(()) }).await?)
    })
}

/// The columns `row` and the ranks, of the partition with this `ticket`.
#[pyfunction]
pub fn read_ranks(py: Python<'_>, secret: &Secret, place: Place, ticket: String) -> PyResult<Table> {
    let read = async {
        let batches =
            ResultsClient::new(secret.link(&place.url())?).read_ranks(ReadRanksRequest { job: ticket }).await?;
        Table::collect(batches.into_inner().map_err(Fault::from), false).await
    };
    wait(py, async { read.await.map_err(|fault| fault.at(format_args!("worker {place}"))) })
}
