//! The jobs that have not ended, and how one joins them.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
};

use sonik_proto::{
    Fault, FaultKind,
    names::{check_job_id, check_name},
    v1::{Job, JobState, SubmitJobRequest},
};
use tracing::{Instrument, info, info_span};
use uuid::Uuid;

use super::{
    Cluster,
    job::{OpenJob, unix_millis},
};
use crate::driver::check_spec;

const MAX_REQUEST_ID_BYTES: usize = 128;

#[derive(Default)]
pub struct Jobs {
    /// Each job is owned by its task, and holds the cluster that holds this table.
    open: Mutex<HashMap<String, Weak<OpenJob>>>,
    /// One submission at a time, so that neither a request id nor the queue's last place is taken twice.
    admission: tokio::sync::Mutex<()>,
}

impl Jobs {
    pub fn open(&self, id: &str) -> Option<Arc<OpenJob>> {
        self.table().get(id)?.upgrade()
    }

    pub fn remove(&self, id: &str) {
        self.table().remove(id);
    }

    fn table(&self) -> MutexGuard<'_, HashMap<String, Weak<OpenJob>>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A job as it stands, whether or not it has ended.
pub async fn find(cluster: &Cluster, id: &str) -> Result<Job, Fault> {
    check_job_id(id)?;
    if let Some(open) = cluster.jobs.open(id) {
        return Ok(open.snapshot());
    }
    let stored = cluster.store.job(id.to_owned()).await?;
    stored.ok_or_else(|| FaultKind::NotFound.fault(format!("there is no job {id}: `sonik jobs` lists them")))
}

/// Records and starts a job, or finds the one that the same request started before.
pub async fn submit(cluster: Arc<Cluster>, request: SubmitJobRequest) -> Result<Job, Fault> {
    check_request(&request)?;
    let _one_at_a_time = cluster.jobs.admission.lock().await;
    if let Some((first, job)) = cluster.store.job_by_request(request.request_id.clone()).await? {
        if first != request {
            let message = format!("this request id started job {} with other options: use a new one", job.id);
            return Err(FaultKind::Conflict.fault(message));
        }
        return find(&cluster, &job.id).await;
    }
    check_room(&cluster, &request)?;
    let job = Job {
        id: Uuid::now_v7().to_string(),
        dataset: request.dataset.clone(),
        state: JobState::Queued.into(),
        submitted_unix_millis: unix_millis(),
        ..Job::default()
    };
    cluster.store.add_job(request.clone(), job.clone()).await?;
    info!(job = job.id, dataset = job.dataset, "job submitted");
    start(&cluster, request, job.clone());
    Ok(job)
}

/// Takes up the jobs that an earlier run of the coordinator left unfinished.
pub async fn resume(cluster: &Arc<Cluster>) -> Result<(), Fault> {
    for (request, job) in cluster.store.unfinished_jobs().await? {
        info!(job = job.id, state = job.state().word(), "job resumed");
        start(cluster, request, job);
    }
    Ok(())
}

fn start(cluster: &Arc<Cluster>, request: SubmitJobRequest, job: Job) {
    let span = info_span!("job", job = job.id);
    let open = Arc::new(OpenJob::new(cluster.clone(), request, job));
    cluster.jobs.table().insert(open.id.clone(), Arc::downgrade(&open));
    tokio::spawn(async move { open.run().await }.instrument(span));
}

fn check_request(request: &SubmitJobRequest) -> Result<(), Fault> {
    if request.request_id.len() > MAX_REQUEST_ID_BYTES {
        return Err(FaultKind::Usage.fault(format!("a request id has at most {MAX_REQUEST_ID_BYTES} bytes")));
    }
    if request.expect_shards == Some(0) {
        return Err(FaultKind::Usage.fault("--expect-shards must be at least 1"));
    }
    check_name("dataset", &request.dataset)?;
    request.spec.as_ref().map_or(Ok(()), check_spec)
}

fn check_room(cluster: &Cluster, request: &SubmitJobRequest) -> Result<(), Fault> {
    if cluster.queue.is_draining() {
        return Err(FaultKind::Unavailable.fault("the coordinator is stopping, and takes no new jobs"));
    }
    let roll = cluster.roster.roll();
    // Without a count to wait for, the job would start on whichever worker came first, and rank part of the table.
    if request.expect_shards.is_none() && roll.holders(&request.dataset).is_empty() {
        let unknown = roll.unknown_dataset(&request.dataset);
        return Err(unknown.kind().fault(format!("{unknown}: check the name, or wait for it with --expect-shards")));
    }
    let open = cluster.jobs.table().len();
    if open >= cluster.config.max_running.saturating_add(cluster.config.max_queued) {
        return Err(FaultKind::Exhausted.fault(format!(
            "the queue is full, with {open} unfinished jobs: try again later, or raise the coordinator's --max-queued"
        )));
    }
    Ok(())
}
