//! Cancelling jobs, and stopping processes politely.

use std::fs;

use sonik_client::{FaultKind, v1::JobState};

use super::harness::{Cluster, Port, assert_refused, entries, request, until};

async fn until_w0_has_staged(cluster: &Cluster, job: &str) {
    until("w0 has staged", async || entries(&cluster.table.results(0)) == [format!(".staged-{job}")]).await;
}

#[tokio::test]
async fn cancel_frees_memory_and_staged_files_on_both_sides() {
    let (coordinator, worker) = (Port::claim(), Port::claim());
    let mut cluster = Cluster::start(&format!("--metrics-listen {}", coordinator.address)).await;
    cluster.kill_worker(0);
    cluster.until_live(1).await;
    let _w0 = cluster.spawn(&format!("{} --metrics-listen {}", cluster.worker_line(0), worker.address));
    cluster.until_live(2).await;

    let (mut rank, job) = cluster.rank_up_to("Stage", "").await;
    until_w0_has_staged(&cluster, &job).await;
    until("w0 counts the job", async || worker.get("/metrics").await.contains("sonik_worker_jobs 1\n")).await;
    assert!(!coordinator.get("/metrics").await.contains("sonik_memory_reserved_bytes 0\n"));

    cluster.run(&format!("cancel {job}")).await.succeeded();
    rank.ended().await.failed(1, "cancelled");
    cluster.until_nothing_is_left().await;
    until("w0 has let go", async || worker.get("/metrics").await.contains("sonik_worker_jobs 0\n")).await;
    assert!(coordinator.get("/metrics").await.contains("sonik_memory_reserved_bytes 0\n"));
    cluster.run(&format!("cancel {job}")).await.succeeded();
}

#[tokio::test]
async fn ctrl_c_cancels_the_job() {
    let cluster = Cluster::start("").await;
    let (mut rank, job) = cluster.rank_up_to("Stage", "").await;
    until_w0_has_staged(&cluster, &job).await;
    rank.signal("INT");
    rank.ended().await.failed(1, "cancelled");
    assert_eq!(cluster.newest_job().await.state(), JobState::Cancelled);
    cluster.until_nothing_is_left().await;
}

#[tokio::test]
async fn a_job_that_is_committing_cannot_be_cancelled() {
    let cluster = Cluster::start("").await;
    let (mut rank, job) = cluster.rank_up_to("Commit", "").await;
    cluster.run(&format!("cancel {job}")).await.failed(1, "too late");
    rank.signal("INT");
    cluster.gate().open();
    rank.ended().await.succeeded();
    cluster.table.assert_published(&job);
    cluster.run(&format!("cancel {job}")).await.failed(1, "its state is succeeded");
}

#[tokio::test]
async fn a_worker_finishes_its_jobs_after_sigterm_and_takes_no_more() {
    let mut cluster = Cluster::start("").await;
    let (mut rank, job) = cluster.rank_up_to("ReadPlanes", "").await;
    cluster.worker(1).signal("TERM");
    let client = cluster.client().await;
    until("w1 is draining", async || client.workers().await.unwrap()[1].draining).await;
    cluster.spawn(&format!("health {}", cluster.workers[1].port.address)).ended().await.failed(1, "not ready");
    cluster.rank("--wait 0s").ended().await.failed(1, "worker w1");

    cluster.gate().open();
    rank.ended().await.succeeded();
    cluster.table.assert_published(&job);
    cluster.worker(1).ended().await.succeeded();
}

#[tokio::test]
async fn a_draining_worker_that_has_published_stays_until_the_job_ends() {
    let mut cluster = Cluster::start("").await;
    let (mut rank, job) = cluster.rank_up_to("Commit", "").await;
    cluster.worker(0).signal("TERM");
    let client = cluster.client().await;
    until("w0 is draining", async || client.workers().await.unwrap()[0].draining).await;
    fs::remove_dir_all(cluster.table.results(1).join(format!(".staged-{job}"))).unwrap();
    cluster.gate().open();
    rank.ended().await.failed(1, "withdrawn");
    cluster.worker(0).ended().await.succeeded();
    cluster.until_nothing_is_left().await;
}

#[tokio::test]
async fn a_queued_job_does_not_start_on_a_draining_worker() {
    let mut cluster = Cluster::start("--max-running 1").await;
    let (mut rank, _) = cluster.rank_up_to("ReadPlanes", "").await;
    let client = cluster.client().await;
    let queued = client.submit(request()).await.unwrap().id;
    cluster.worker(1).signal("TERM");
    until("w1 is draining", async || client.workers().await.unwrap()[1].draining).await;
    cluster.gate().open();
    rank.ended().await.succeeded();
    cluster.worker(1).ended().await.succeeded();
    assert_eq!(client.job(&queued).await.unwrap().attempts, 0);

    cluster.start_worker(1);
    cluster.until_state(&queued, JobState::Succeeded).await;
    cluster.table.assert_published(&queued);
}

#[tokio::test]
async fn a_coordinator_finishes_running_jobs_after_sigterm_and_keeps_queued_ones() {
    let mut cluster = Cluster::start("--max-running 1").await;
    let (mut rank, job) = cluster.rank_up_to("ReadPlanes", "").await;
    let client = cluster.client().await;
    let queued = client.submit(request()).await.unwrap().id;
    cluster.coordinator.as_ref().unwrap().signal("TERM");
    until("the coordinator is draining", async || !client.is_ready().await.unwrap()).await;
    assert_refused(client.submit(request()).await, FaultKind::Unavailable, "stopping");

    cluster.gate().open();
    rank.ended().await.succeeded();
    cluster.coordinator.as_mut().unwrap().ended().await.succeeded();
    assert_eq!(cluster.table.leftovers(), [&*job, &*job]);

    cluster.start_coordinator().await;
    cluster.until_state(&queued, JobState::Succeeded).await;
    cluster.table.assert_published(&queued);
}

#[tokio::test]
async fn a_drain_ends_at_its_limit_and_the_job_resumes_later() {
    let mut cluster = Cluster::start("--drain-limit 100ms").await;
    let (mut rank, job) = cluster.rank_up_to("Stage", "").await;
    rank.until_logged(&job).await;
    let coordinator = cluster.coordinator.as_mut().unwrap();
    coordinator.signal("TERM");
    coordinator.ended().await.succeeded();
    cluster.gate().open();
    cluster.start_coordinator().await;
    rank.ended().await.succeeded();
    cluster.table.assert_published(&job);
}

#[tokio::test]
async fn a_worker_with_no_coordinator_stops_at_once() {
    let cluster = Cluster::plan(1, 1, "");
    let mut worker = cluster.spawn(&format!("{} --drain-limit 1h", cluster.worker_line(0)));
    worker.until_logged("no coordinator").await;
    worker.signal("TERM");
    worker.ended().await.succeeded();
}
