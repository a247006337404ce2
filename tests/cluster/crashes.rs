//! `kill -9` of each role in each phase. At `Commit`, one worker has published and the other has not.

use futures::future::join_all;
use sonik_client::v1::JobState;

use super::harness::{Cluster, entries, until};

const PHASES: [&str; 6] = ["Describe", "Encode", "ReadPlanes", "DeliverRanks", "Stage", "Commit"];

async fn in_each_phase(test: impl AsyncFn(&'static str)) {
    join_all(PHASES.map(|phase| test(phase))).await;
}

async fn assert_only_result(cluster: &Cluster, job: &str) {
    cluster.table.assert_published(job);
    until("nothing but the result is left", async || cluster.table.leftovers() == [job, job]).await;
}

#[tokio::test]
async fn a_job_resumes_when_a_killed_worker_returns() {
    in_each_phase(async |phase| {
        let mut cluster = Cluster::start("").await;
        let (mut rank, job) = cluster.rank_up_to(phase, "").await;
        cluster.kill_worker(1);
        cluster.until_live(1).await;
        cluster.gate().open();
        cluster.start_worker(1);
        rank.ended().await.succeeded();
        assert_only_result(&cluster, &job).await;
    })
    .await;
}

#[tokio::test]
async fn a_job_fails_by_name_when_a_killed_worker_stays_away() {
    in_each_phase(async |phase| {
        let mut cluster = Cluster::start("").await;
        let (mut rank, job) = cluster.rank_up_to(phase, "--wait 500ms").await;
        cluster.kill_worker(1);
        cluster.gate().open();
        rank.ended().await.failed(1, "worker w1");
        until("w0 holds nothing", async || entries(&cluster.table.results(0)).is_empty()).await;
        cluster.start_worker(1);
        cluster.until_live(2).await;
        cluster.until_nothing_is_left().await;
        cluster.run(&format!("fetch {job}")).await.failed(1, "its state is failed");
    })
    .await;
}

#[tokio::test]
async fn a_killed_coordinator_finishes_the_job_when_it_is_back() {
    in_each_phase(async |phase| {
        let mut cluster = Cluster::start("").await;
        let (mut rank, job) = cluster.rank_up_to(phase, "").await;
        rank.until_logged(&job).await;
        cluster.kill_coordinator();
        cluster.start_coordinator().await;
        cluster.gate().open();
        rank.ended().await.succeeded();
        assert_only_result(&cluster, &job).await;
    })
    .await;
}

#[tokio::test]
async fn a_killed_client_abandons_its_job_unless_that_is_committing() {
    in_each_phase(async |phase| {
        let cluster = Cluster::start("--heartbeat-timeout 5s").await;
        let (rank, job) = cluster.rank_up_to(phase, "--wait 5s").await;
        drop(rank);
        if phase == "Commit" {
            cluster.gate().open();
            cluster.until_state(&job, JobState::Succeeded).await;
            return assert_only_result(&cluster, &job).await;
        }
        cluster.until_state(&job, JobState::Cancelled).await;
        assert!(cluster.newest_job().await.failure.unwrap().message.contains("abandoned"));
        cluster.until_nothing_is_left().await;
    })
    .await;
}

#[tokio::test]
async fn a_job_that_keeps_losing_a_worker_gives_up() {
    let mut cluster = Cluster::start("").await;
    let (mut rank, _) = cluster.rank_up_to("Encode", "").await;
    for attempt in 1..=10 {
        until("the next attempt", async || cluster.newest_job().await.attempts == attempt).await;
        cluster.kill_worker(1);
        cluster.until_live(1).await;
        cluster.start_worker(1);
    }
    rank.ended().await.failed(1, "cut short 10 times");
}

#[tokio::test]
async fn a_commit_survives_the_loss_of_every_process() {
    let mut cluster = Cluster::start("").await;
    let (rank, job) = cluster.rank_up_to("Commit", "").await;
    drop(rank);
    cluster.kill_coordinator();
    (0..2).for_each(|worker| cluster.kill_worker(worker));
    assert_eq!(entries(&cluster.table.results(1)), [format!(".staged-{job}")]);
    cluster.gate().open();
    cluster.start_all().await;
    cluster.until_state(&job, JobState::Succeeded).await;
    assert_only_result(&cluster, &job).await;
    assert_eq!(cluster.newest_job().await.attempts, 1, "the job was ranked again");
}

#[tokio::test]
async fn a_withdrawal_waits_for_its_worker_across_restarts() {
    let mut cluster = Cluster::start("").await;
    let (mut rank, job) = cluster.rank_up_to("Commit", "--wait 500ms").await;
    (0..2).for_each(|worker| cluster.kill_worker(worker));
    rank.ended().await.failed(1, "withdrawn");
    assert_eq!(entries(&cluster.table.results(0)), [job]);
    cluster.kill_coordinator();
    cluster.start_all().await;
    cluster.until_nothing_is_left().await;
}
