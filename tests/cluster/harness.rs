//! A real coordinator and real workers on loopback.

mod gate;
mod process;
mod table;

use std::{
    fs,
    net::SocketAddr,
    path::PathBuf,
    time::{Duration, Instant},
};

use sonik_client::{Client, Credentials, Fault, FaultKind, v1};
use tempfile::TempDir;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
    time::sleep,
};

use self::gate::Gate;
pub use self::{
    process::{Ended, Process},
    table::{Table, entries},
};

/// Only a test that is failing waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Polls until `condition` holds.
pub async fn until(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let began = Instant::now();
    while !condition().await {
        assert!(began.elapsed() < PATIENCE, "waited in vain until {what}");
        sleep(Duration::from_millis(20)).await;
    }
}

/// Asserts that a call was refused in this way.
#[track_caller]
pub fn assert_refused<T>(outcome: Result<T, impl Into<Fault>>, kind: FaultKind, words: &str) {
    let fault = outcome.err().unwrap_or_else(|| panic!("not refused for {words:?}")).into();
    assert!(fault.kind() == kind && fault.to_string().contains(words), "{fault:?} is not {kind:?} with {words:?}");
}

/// A port that the system chose. It is bound but not listened on, which keeps it for a process across restarts.
pub struct Port {
    pub address: SocketAddr,
    _claim: TcpSocket,
}

impl Port {
    pub fn claim() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        Self { address: socket.local_addr().unwrap(), _claim: socket }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The whole answer to an HTTP request for `path`, or nothing if nobody listens.
    pub async fn get(&self, path: &str) -> String {
        let mut answer = String::new();
        if let Ok(mut stream) = TcpStream::connect(self.address).await {
            stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).await.unwrap();
            stream.read_to_string(&mut answer).await.unwrap();
        }
        answer
    }
}

pub struct Worker {
    pub process: Option<Process>,
    pub port: Port,
    /// If there is one, the coordinator's calls pass through it.
    gate: Option<Gate>,
}

/// Worker i is named `w<i>`, and offers its part of `table` as the dataset `scores`.
pub struct Cluster {
    pub coordinator: Option<Process>,
    pub workers: Vec<Worker>,
    pub port: Port,
    pub table: Table,
    coordinator_options: String,
    folder: TempDir,
}

impl Cluster {
    /// Files and ports, with nothing running yet.
    pub fn plan(workers: usize, shards: usize, coordinator_options: &str) -> Self {
        let folder = TempDir::new().unwrap();
        Self {
            coordinator: None,
            workers: (0..workers).map(|_| Worker { process: None, port: Port::claim(), gate: None }).collect(),
            port: Port::claim(),
            table: Table::write(folder.path(), workers, shards, 7),
            coordinator_options: coordinator_options.into(),
            folder,
        }
    }

    /// A running coordinator and two workers with two shards each. The calls to `w1` pass through [`Self::gate`].
    pub async fn start(coordinator_options: &str) -> Self {
        let mut cluster = Self::plan(2, 4, coordinator_options).with_gate().await;
        cluster.start_all().await;
        cluster
    }

    pub async fn with_gate(mut self) -> Self {
        self.workers[1].gate = Some(Gate::to(&self.workers[1].port.url()).await);
        self
    }

    pub async fn start_all(&mut self) {
        self.start_coordinator().await;
        (0..self.workers.len()).for_each(|worker| self.start_worker(worker));
        self.until_live(self.workers.len()).await;
    }

    pub async fn start_coordinator(&mut self) {
        let (address, options) = (self.port.address, &self.coordinator_options);
        self.coordinator = Some(self.spawn(&format!("coordinator --listen {address} --state state {options}")));
        until("the coordinator listens", async || TcpStream::connect(address).await.is_ok()).await;
    }

    pub fn start_worker(&mut self, worker: usize) {
        self.workers[worker].process = Some(self.spawn(&self.worker_line(worker)));
    }

    pub fn worker_line(&self, worker: usize) -> String {
        let Worker { port, gate, .. } = &self.workers[worker];
        let advertise = gate.as_ref().map(|gate| format!("--advertise {}", gate.url)).unwrap_or_default();
        format!(
            "worker --name w{worker} --dataset scores=w{worker}/data --results w{worker}/results --listen {} \
             {advertise} --coordinator {}",
            port.address, self.port.address,
        )
    }

    /// Ends a worker as `kill -9` does.
    pub fn kill_worker(&mut self, worker: usize) {
        self.workers[worker].process = None;
    }

    pub fn kill_coordinator(&mut self) {
        self.coordinator = None;
    }

    pub fn worker(&mut self, worker: usize) -> &mut Process {
        self.workers[worker].process.as_mut().unwrap()
    }

    pub fn gate(&self) -> &Gate {
        self.workers[1].gate.as_ref().unwrap()
    }

    pub fn path(&self, below: &str) -> PathBuf {
        self.folder.path().join(below)
    }

    /// Starts `sonik` with the words of `line`, in the cluster's folder.
    pub fn spawn(&self, line: &str) -> Process {
        Process::spawn(self.folder.path(), "", line)
    }

    /// Runs a command against the coordinator.
    pub async fn run(&self, line: &str) -> Ended {
        self.spawn(&format!("{line} --coordinator {}", self.port.address)).ended().await
    }

    /// Starts `sonik rank` for the ranks that [`Table`] knows.
    pub fn rank(&self, options: &str) -> Process {
        self.spawn(&format!(
            "rank --dataset scores --by score --method min --coordinator {} {options}",
            self.port.address
        ))
    }

    /// Starts [`Self::rank`], and returns it and its job once the job is stuck at this call to `w1`.
    pub async fn rank_up_to(&self, call: &str, options: &str) -> (Process, String) {
        self.gate().close(call);
        let rank = self.rank(options);
        self.gate().until_reached().await;
        let job = self.newest_job().await.id;
        if call == "Commit" {
            until("w0 has published", async || self.table.results(0).join(&job).exists()).await;
        }
        (rank, job)
    }

    pub async fn client(&self) -> Client {
        Client::connect(&self.port.url(), &Credentials::default()).await.unwrap()
    }

    pub async fn newest_job(&self) -> v1::Job {
        self.client().await.jobs(1).await.unwrap().remove(0)
    }

    pub async fn until_state(&self, job: &str, state: v1::JobState) {
        let client = self.client().await;
        until(&format!("the job is {state:?}"), async || client.job(job).await.unwrap().state() == state).await;
    }

    pub async fn until_live(&self, count: usize) {
        let client = self.client().await;
        let live = async || client.workers().await.unwrap().iter().filter(|worker| worker.live).count();
        until(&format!("{count} workers are live"), async || live().await == count).await;
    }

    pub async fn until_nothing_is_left(&self) {
        until("every results folder is empty", async || self.table.leftovers().is_empty()).await;
    }

    /// Changes the shard that `w1` reads first.
    pub fn change_shard(&self) {
        fs::write(self.path("w1/data/part-1.csv"), "id,score\n0,5\n").unwrap();
    }
}

/// Asks for the ranks that [`Table`] knows.
pub fn request() -> v1::SubmitJobRequest {
    let spec = v1::RankSpec { by: vec!["score".into()], method: v1::Method::Min.into(), ..Default::default() };
    let wait_millis = Some(PATIENCE.as_millis() as u64);
    v1::SubmitJobRequest { dataset: "scores".into(), spec: Some(spec), wait_millis, ..Default::default() }
}
