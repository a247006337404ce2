//! A local run: a coordinator's driver and a worker in one process, joined by gRPC over an in-memory pipe.

mod folder;
mod inputs;
mod printer;

use std::{path::PathBuf, sync::Arc, time::Duration};

pub use inputs::Inputs;
use sonik_coordinator::driver::{self, Progress, Settings, WorkerLink};
use sonik_proto::{
    Fault, FaultKind,
    transport::{self, blocking},
    v1::{RankSpec, Report, worker_server::WorkerServer},
};
use sonik_worker::{Publisher, WorkerService};

use self::{folder::Folder, printer::Printer};
use crate::cluster::stop_signal;

/// Both ends are in this process, so a stream stands still only while the process is suspended.
const IDLE_LIMIT: Duration = Duration::from_secs(7 * 24 * 3600);

/// Where the result goes.
pub enum Destination {
    Folder { folder: PathBuf, overwrite: bool },
    Print { sorted: bool },
}

/// Ranks `inputs` and publishes the result whole, or nothing. `before_publishing` may clear the terminal.
pub async fn rank(
    inputs: &Inputs,
    spec: &RankSpec,
    destination: Destination,
    progress: &(dyn Fn(Progress) + Send + Sync),
    before_publishing: impl FnOnce(),
) -> Result<Report, Fault> {
    let stop = stop_signal()?;
    let places = matches!(destination, Destination::Print { sorted: true });
    let publisher: Arc<dyn Publisher> = match destination {
        Destination::Folder { folder, overwrite } => Arc::new(Folder::new(folder, overwrite, inputs)?),
        Destination::Print { sorted } => Arc::new(Printer::new(sorted, spec.write.unwrap_or_default())),
    };
    let (link, connections) = transport::pipe();
    let worker = WorkerServer::new(WorkerService::new(inputs.catalog(), publisher.clone()));
    tokio::spawn(transport::server().serve_with_incoming(worker, connections));

    let job = uuid::Uuid::now_v7().to_string();
    let memory_limit = spec.memory_limit.unwrap_or_else(driver::default_memory_limit);
    let work = async {
        let workers = vec![WorkerLink { name: String::new(), link }];
        let survey = driver::describe(&job, "", spec, workers).await?;
        let report = driver::rank(survey, &Settings { memory_limit, idle_limit: IDLE_LIMIT, places }, progress).await?;
        before_publishing();
        let (publisher, job) = (publisher.clone(), job.clone());
        blocking(move || publisher.commit(&job)).await.map(|()| report)
    };
    let outcome = tokio::select! {
        outcome = work => outcome,
        () = stop => Err(FaultKind::Cancelled.fault("interrupted")),
    };
    if outcome.is_err() {
        publisher.abort(&job)?;
    }
    outcome
}
