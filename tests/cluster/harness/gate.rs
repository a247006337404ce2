//! A proxy in front of a worker that can hold back one kind of call, which pins a job in a chosen phase.

use std::convert::Infallible;

use tokio::{net::TcpListener, sync::watch};
use tonic::{
    Status,
    body::Body,
    codegen::http::Request,
    transport::{Endpoint, Server, server::TcpIncoming},
};
use tower::{ServiceExt, service_fn};

use super::until;

pub struct Gate {
    pub url: String,
    state: watch::Sender<State>,
}

#[derive(Default)]
struct State {
    closed_to: Option<String>,
    reached: bool,
}

impl Gate {
    pub async fn to(worker_url: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let gate = Self { url: format!("http://{}", listener.local_addr().unwrap()), state: watch::Sender::default() };
        let (state, worker) = (gate.state.clone(), Endpoint::try_from(worker_url.to_owned()).unwrap().connect_lazy());
        let proxy = service_fn(move |request: Request<Body>| {
            let (state, worker) = (state.clone(), worker.clone());
            async move {
                let call = request.uri().path().rsplit('/').next().map(String::from);
                state.send_modify(|state| state.reached |= state.closed_to == call);
                drop(state.subscribe().wait_for(|state| state.closed_to != call).await);
                let answer = worker.oneshot(request).await;
                Ok::<_, Infallible>(answer.unwrap_or_else(|error| Status::unavailable(error.to_string()).into_http()))
            }
        });
        tokio::spawn(
            Server::builder().serve_with_incoming(proxy, TcpIncoming::from(listener).with_nodelay(Some(true))),
        );
        gate
    }

    /// Holds back calls of this name, such as `Stage`, and lets all others go on.
    pub fn close(&self, call: &str) {
        self.state.send_replace(State { closed_to: Some(call.into()), reached: false });
    }

    pub fn open(&self) {
        self.state.send_replace(State::default());
    }

    pub async fn until_reached(&self) {
        until("a call reaches the gate", async || self.state.borrow().reached).await;
    }
}
