//! The partitions that one process holds for one job: first their keys, then their ranks.
//!
//! A task that is retried hands its partition in twice, perhaps in two places. So each copy gets a ticket of its own,
//! and the job's dataset is the list of the tickets that count, in partition order.

use std::{
    collections::HashMap,
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use arrow_array::RecordBatch;
use arrow_pyarrow::PyArrowType;
use futures::{StreamExt, TryStreamExt, stream};
use sonik_net::{
    default_memory_limit,
    transport::{Replies, computing},
};
use sonik_proto::{
    Fault, FaultKind,
    v1::{RankBatch, ReadRanksRequest, WithdrawRequest, WithdrawResponse, results_server::Results},
};
use sonik_worker::{ArrowSource, Catalog, Publisher, RankedShard, Scratch, Source, WorkerService};
use tonic::{Request, Response, Status};

use crate::key_file::KeyFile;

/// This share of the budget is for key columns that wait for the job to start. The rest is the worker's.
const WAITING_SHARE: u64 = 4;

/// Clones share their contents.
#[derive(Clone)]
pub struct Partitions {
    contents: Arc<Mutex<Contents>>,
    memory_limit: u64,
    spill: PathBuf,
}

enum Keys {
    InMemory(ArrowSource),
    InFile(KeyFile),
}

#[derive(Default)]
struct Contents {
    keys: HashMap<String, Keys>,
    /// Of the keys that `hold` has kept in memory.
    bytes_held: u64,
    /// The tickets of the shards that the worker was given, in their order.
    described: Vec<String>,
    ranks: HashMap<String, Arc<RankedShard>>,
}

/// The name of the dataset that consists of these partitions.
pub fn dataset(tickets: &[String]) -> String {
    tickets.join(",")
}

/// Any Python object with `__arrow_c_stream__`.
pub type PyTable = PyArrowType<arrow_pyarrow::Table>;

/// A table's rows, as yet without a name.
pub fn source_of(table: PyTable) -> ArrowSource {
    let (batches, schema) = table.0.into_inner();
    ArrowSource { name: String::new(), schema, batches }
}

impl Partitions {
    /// By default the budget is a quarter of the machine's memory, and what exceeds it goes to `TMPDIR`.
    pub fn new(memory_limit: Option<u64>, spill: Option<PathBuf>) -> Self {
        Self {
            contents: Arc::default(),
            memory_limit: memory_limit.unwrap_or_else(|| default_memory_limit() / 2),
            spill: spill.unwrap_or_else(std::env::temp_dir),
        }
    }

    /// Takes over a partition's key columns, and returns its ticket. It blocks if they must be spilled.
    pub fn hold(&self, source: ArrowSource) -> Result<String, Fault> {
        let with_rows = source.batches.iter().filter(|batch| batch.num_rows() > 0);
        let bytes = with_rows.map(RecordBatch::get_array_memory_size).sum::<usize>() as u64;
        if self.reserve(bytes) {
            return Ok(self.refer_to(source));
        }
        Ok(self.insert(Keys::InFile(KeyFile::spill(source, &self.spill)?)))
    }

    /// Like `hold`, for columns in a file. If there is no room for them, they stay there.
    pub fn hold_file(&self, file: KeyFile) -> Result<String, Fault> {
        if self.reserve(file.bytes()?) {
            return Ok(self.refer_to(file.load()?));
        }
        Ok(self.insert(Keys::InFile(file)))
    }

    /// Like `hold`, for columns that their owner keeps in memory anyway.
    pub fn refer_to(&self, source: ArrowSource) -> String {
        self.insert(Keys::InMemory(source))
    }

    pub fn worker(&self) -> WorkerService {
        let scratch = Scratch::new(self.memory_limit - self.memory_limit / WAITING_SHARE, Some(self.spill.clone()));
        WorkerService::new(Arc::new(self.clone()), Arc::new(self.clone()), scratch)
    }

    pub fn ranks(&self, ticket: &str) -> Result<Arc<RankedShard>, Fault> {
        let ranks = self.contents().ranks.get(ticket).cloned();
        ranks.ok_or_else(|| FaultKind::Unavailable.fault("the partition's ranks are not here"))
    }

    fn reserve(&self, bytes: u64) -> bool {
        let mut contents = self.contents();
        let has_room = contents.bytes_held + bytes <= self.memory_limit / WAITING_SHARE;
        if has_room {
            contents.bytes_held += bytes;
        }
        has_room
    }

    fn insert(&self, keys: Keys) -> String {
        let ticket = format!("{:x}", uuid::Uuid::new_v4().as_u64_pair().1);
        self.contents().keys.insert(ticket.clone(), keys);
        ticket
    }

    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Keys {
    fn named(self, name: String) -> Box<dyn Source> {
        match self {
            Self::InMemory(source) => Box::new(ArrowSource { name, ..source }),
            Self::InFile(mut source) => {
                source.outline.name = name;
                Box::new(source)
            }
        }
    }
}

impl Catalog for Partitions {
    fn sources(&self, dataset: &str) -> Result<Vec<Box<dyn Source>>, Fault> {
        // Freeing Python's memory takes the GIL, so the copies that do not count are dropped outside the lock.
        let mut keys = std::mem::take(&mut self.contents().keys);
        let (mut described, mut sources) = (Vec::new(), Vec::<Box<dyn Source>>::new());
        for (index, ticket) in dataset.split(',').enumerate() {
            let Some((ticket, source)) = keys.remove_entry(ticket) else { continue };
            let name = if ticket == dataset { "the data".to_owned() } else { format!("partition {index}") };
            sources.push(source.named(name));
            described.push(ticket);
        }
        self.contents().described = described;
        Ok(sources)
    }
}

/// Nobody reads ranks before the driver has returned, so there is nothing for a second step to do.
impl Publisher for Partitions {
    fn stage(&self, _job: &str, shards: Vec<RankedShard>) -> Result<(), Fault> {
        let mut contents = self.contents();
        contents.ranks = contents.described.iter().cloned().zip(shards.into_iter().map(Arc::new)).collect();
        Ok(())
    }

    fn commit(&self, _job: &str) -> Result<(), Fault> {
        Ok(())
    }

    fn abort(&self, _job: &str) -> Result<(), Fault> {
        self.contents().ranks.clear();
        Ok(())
    }
}

/// Each partition's ranks are a result of their own, named by its ticket.
#[tonic::async_trait]
impl Results for Partitions {
    type ReadRanksStream = Replies<RankBatch>;

    async fn read_ranks(&self, request: Request<ReadRanksRequest>) -> Result<Response<Self::ReadRanksStream>, Status> {
        let shard = self.ranks(&request.get_ref().job)?;
        let batches = stream::iter(shard.batch_rows()).then(move |rows| {
            let shard = shard.clone();
            computing(move || Ok(shard.batch(rows)))
        });
        Ok(Response::new(batches.map_err(Status::from).boxed()))
    }

    async fn withdraw(&self, request: Request<WithdrawRequest>) -> Result<Response<WithdrawResponse>, Status> {
        self.contents().ranks.remove(&request.get_ref().job);
        Ok(Response::new(WithdrawResponse {}))
    }
}
