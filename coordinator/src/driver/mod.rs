//! Runs one job against its workers: feeds the core their planes, and sends them its ranks.
//!
//! The driver stops once every worker has staged its results. Committing or aborting is for its caller.
//! Dropping one of its futures cancels the work.

mod delivery;
mod fetch;
mod keys;
mod layout;
mod memory;
mod peer;
mod rankings;
mod rounds;
mod spec;
mod survey;

use std::{sync::Arc, time::Duration};

use futures::future::try_join_all;
pub use memory::default_memory_limit;
use sonik_proto::{
    Fault,
    v1::{Report, RoundReport, Scan},
};
pub use spec::check_spec;
pub use survey::{Survey, WorkerLink, describe};

use self::{layout::Layout, rankings::Outputs, rounds::Run};

/// What the coordinator, rather than the job, decides.
#[derive(Debug, Clone)]
pub struct Settings {
    /// The most bytes that the ranking may hold. The job may ask for less.
    pub memory_limit: u64,
    /// How long a stream may stand still.
    pub idle_limit: Duration,
    /// Also send each row its place in sorted order.
    pub places: bool,
}

/// How far a job has come.
#[derive(Debug, Clone)]
pub struct Progress {
    /// What it is doing.
    pub phase: Phase,
    /// The rounds finished.
    pub rounds: u64,
    /// The latest of them.
    pub last_round: Option<RoundReport>,
    /// A guess at the share of the work that is done, from 0 to 1.
    pub fraction: f64,
}

/// The parts of a job after its shards are described.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// Workers encode their keys.
    Encoding,
    /// Planes go up and ranks come down.
    Ranking,
    /// Workers write their results.
    Staging,
}

/// Ranks the surveyed shards, and has every worker stage its results.
pub async fn rank(
    survey: Survey,
    settings: &Settings,
    progress: &(dyn Fn(Progress) + Send + Sync),
) -> Result<Report, Fault> {
    let spec = &survey.spec;
    let memory_limit = settings.memory_limit.min(spec.memory_limit.unwrap_or(u64::MAX));
    let layout = Arc::new(Layout::new(&survey, memory_limit)?);
    let report = Report {
        job: survey.job.clone(),
        rows: survey.rows(),
        shards: survey.shards().count() as u64,
        scan: if spec.scan() == Scan::Lsb { Scan::Lsb } else { Scan::Msb }.into(),
        exact: true,
        notes: survey.shards().flat_map(|(_, shard)| shard.notes.clone()).collect(),
        ..Report::default()
    };
    let mut run = Run::new(&survey.peers, layout, settings.idle_limit, report, progress);
    run.announce(Phase::Encoding, 0.0);

    let columns = keys::agree(&survey, &mut run.report.notes)?;
    let outputs = Outputs::new(spec, &columns, Settings { memory_limit, ..settings.clone() })?;
    run.report.columns = outputs.column_names();
    let keys = keys::encode(&survey, columns, outputs.column_names()).await?;
    for ranking in outputs.by_keys(&keys) {
        run.rank(ranking).await?;
    }
    if let Some(request) = outputs.combination() {
        let sum = keys::combine(&survey, keys.len(), request).await?;
        run.rank(outputs.by_sum(&keys, &sum)).await?;
    }

    run.announce(Phase::Staging, 1.0);
    try_join_all(survey.peers.iter().map(|peer| peer.stage(outputs.stage_request()))).await?;
    Ok(Report { seconds: survey.started.elapsed().as_secs_f64(), ..run.report })
}
