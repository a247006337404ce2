//! A ranker, as a task of an engine.

use std::sync::Arc;

use prost::Message;
use pyo3::{prelude::*, types::PyBytes};
use sonik_net::{RemoteWorker, WorkerCalls, default_memory_limit};
use sonik_proto::{
    Fault, FaultKind,
    v1::{RangeTask, TaskWorker},
};

use crate::{runtime::wait, secret::Secret, server::Server};

/// Ranks one of `Job.tasks` and returns its summary. It may run in any process, any number of times.
///
/// `server` is the job's server in this process, if there is one. It is called without the network.
#[pyfunction]
#[pyo3(signature = (secret, task, memory_limit = None, server = None))]
pub fn rank_range<'py>(
    py: Python<'py>,
    secret: &Secret,
    task: &[u8],
    memory_limit: Option<u64>,
    server: Option<&Server>,
) -> PyResult<Bound<'py, PyBytes>> {
    let connect = |worker: &TaskWorker| -> Result<Arc<dyn WorkerCalls>, Fault> {
        match server {
            Some(server) => server.worker_at(&worker.url, secret),
            None => Ok(Arc::new(RemoteWorker(secret.link(&worker.url)?))),
        }
    };
    let summary = wait(py, async {
        let malformed = |error| FaultKind::Protocol.fault(format!("a range's task is malformed: {error}"));
        let task = RangeTask::decode(task).map_err(malformed)?;
        sonik_ranker::rank_range(&task, memory_limit.unwrap_or_else(default_memory_limit), connect).await
    })?;
    Ok(PyBytes::new(py, &summary.encode_to_vec()))
}
