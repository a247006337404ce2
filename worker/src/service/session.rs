//! One opening of a job: its shards' keys, and the ranks delivered so far. Every call blocks.

use std::sync::{Arc, Mutex, OnceLock};

use rayon::prelude::*;
use sonik_core::{BLOCK_ROWS, RowSet};
use sonik_keys::Surveyed;
use sonik_proto::{
    Fault, FaultKind,
    names::fold_name,
    v1::{
        CombineRequest, EncodeRequest, KeyBounds, KeyDescription, PlaneChunk, PlaneRequest, RankChunk, RankSpec, Rows,
        Scan, ShardDescription, StageRequest,
    },
    wire,
};

use super::locked;
use crate::{
    RankedShard, Source,
    key::{Bounds, Key},
    ranks::{Delivery, Ranking, ResultColumns, sum_key},
};

pub(super) struct Session {
    pub id: String,
    pub job: String,
    spec: RankSpec,
    shards: Vec<OpenShard>,
    /// The keys that the shards describe; the sum of ranks, if any, comes after them.
    described_keys: usize,
    /// Encoding uses up the columns, so a repeat is answered from here.
    bounds: OnceLock<Result<Vec<KeyBounds>, Fault>>,
}

struct OpenShard {
    source: Arc<dyn Source>,
    rows: u64,
    columns: Vec<String>,
    surveyed: Mutex<Vec<Surveyed>>,
    keys: Mutex<Vec<Arc<Key>>>,
    rankings: Mutex<Vec<Ranking>>,
}

/// A checked chunk of ranks: its shard, its block and its numbers.
pub(super) type Parcel = (usize, usize, Delivery);

impl Session {
    pub(super) fn open(
        job: String,
        spec: RankSpec,
        sources: Vec<Box<dyn Source>>,
    ) -> Result<(Self, Vec<ShardDescription>), Fault> {
        spec.values.iter().try_for_each(sonik_keys::check_options)?;
        let opened = in_order(sources.into_par_iter().map(|source| OpenShard::read(source, &spec)))?;
        let (shards, descriptions): (Vec<_>, Vec<_>) = opened.into_iter().unzip();
        let described_keys = descriptions.iter().map(|shard| shard.keys.len()).max().unwrap_or(0);
        let id = uuid::Uuid::new_v4().simple().to_string();
        Ok((Self { id, job, spec, shards, described_keys, bounds: OnceLock::new() }, descriptions))
    }

    pub(super) fn encode(&self, request: &EncodeRequest) -> Result<Vec<KeyBounds>, Fault> {
        let encode_all = || {
            if !self.spec.write.is_some_and(|write| write.ranks_only) {
                self.shards.iter().try_for_each(|shard| shard.check_names_are_free(&request.columns))?;
            }
            in_order(self.shards.par_iter().map(|shard| shard.encode(request)))?;
            Ok((0..request.types.len()).map(|key| self.bounds_of(key)).collect())
        };
        self.bounds.get_or_init(encode_all).clone()
    }

    pub(super) fn planes(&self, request: &PlaneRequest) -> Result<PlaneChunk, Fault> {
        let (shard, block, rows) = self.locate(request.rows.as_ref())?;
        let key = locked(&self.shards[shard].keys).get(request.key as usize).cloned();
        let key = key.ok_or_else(|| FaultKind::WrongState.fault(format!("key {} is not encoded", request.key)))?;
        let (count, first) = (u64::from(request.planes), request.first_plane);
        let is_small = count <= wire::MOST_PLANES && count * rows.count() as u64 <= wire::MOST_BITS;
        let (Some(view), Some(end), true) = (&request.view, first.checked_add(count), is_small) else {
            return Err(
                FaultKind::Protocol.fault("a plane request needs a view, and at most 2^16 planes and 2^23 bits")
            );
        };
        let planes = key.planes(block as u64 * BLOCK_ROWS as u64, &rows, view, first..end)?;
        Ok(PlaneChunk { planes: Some(wire::pack_planes(&planes)) })
    }

    pub(super) fn unpack(&self, chunk: RankChunk) -> Result<Parcel, Fault> {
        let (shard, block, rows) = self.locate(chunk.rows.as_ref())?;
        Ok((shard, block, Delivery::unpack(chunk, rows)?))
    }

    pub(super) fn accept(&self, ranking: u32, parcels: Vec<Parcel>) -> Result<(), Fault> {
        for (shard, block, delivery) in parcels {
            let mut rankings = locked(&self.shards[shard].rankings);
            rankings.get_mut(ranking as usize).ok_or_else(|| no_such_ranking(ranking))?.add(block, delivery);
        }
        Ok(())
    }

    pub(super) fn combine(&self, request: &CombineRequest) -> Result<KeyBounds, Fault> {
        for shard in self.shards.iter().filter(|shard| shard.rows > 0) {
            let rankings = locked(&shard.rankings).clone();
            let summed = rankings.get(..request.rankings as usize).ok_or_else(|| no_such_ranking(request.rankings))?;
            let sum = Arc::new(sum_key(summed, shard.rows, request.cross_multiply));
            let mut keys = locked(&shard.keys);
            keys.truncate(self.described_keys);
            keys.push(sum);
        }
        Ok(self.bounds_of(self.described_keys))
    }

    /// The shards with their ranks. The keys are dropped, to make room for writing.
    pub(super) fn results(&self, request: &StageRequest) -> Result<Vec<RankedShard>, Fault> {
        let named = request.columns.iter().map(|column| column.ranking).chain(request.keep_ranked_in.clone());
        let last = named.max().unwrap_or(0);
        let ranked = |shard: &OpenShard| {
            shard.source.file().map_or(Ok(()), |file| file.check_unchanged())?;
            locked(&shard.keys).clear();
            let rankings = locked(&shard.rankings).clone();
            rankings.get(last as usize).ok_or_else(|| no_such_ranking(last))?;
            let (columns, options) = (ResultColumns { rankings, request: request.clone() }, self.spec.write);
            Ok(RankedShard {
                source: shard.source.clone(),
                rows: shard.rows,
                columns,
                options: options.unwrap_or_default(),
            })
        };
        self.shards.iter().map(ranked).collect()
    }

    fn bounds_of(&self, key: usize) -> KeyBounds {
        let keys: Vec<Arc<Key>> =
            self.shards.iter().filter_map(|shard| locked(&shard.keys).get(key).cloned()).collect();
        Bounds::of(&keys.iter().map(Arc::as_ref).collect::<Vec<_>>(), self.spec.scan() == Scan::Lsb)
    }

    fn locate(&self, rows: Option<&Rows>) -> Result<(usize, usize, RowSet), Fault> {
        let rows = rows.ok_or_else(|| FaultKind::Protocol.fault("a message names no rows"))?;
        let shard_rows = self.shards.get(rows.shard as usize).map_or(0, |shard| shard.rows);
        match shard_rows.saturating_sub(rows.block.saturating_mul(BLOCK_ROWS as u64)).min(BLOCK_ROWS as u64) {
            0 => Err(FaultKind::Protocol.fault(format!("shard {} has no block {}", rows.shard, rows.block))),
            length => Ok((rows.shard as usize, rows.block as usize, wire::unpack_rows(rows, length as usize)?)),
        }
    }
}

impl OpenShard {
    fn read(mut source: Box<dyn Source>, spec: &RankSpec) -> Result<(Self, ShardDescription), Fault> {
        let (reading, options) = (source.read(spec)?, spec.values.clone().unwrap_or_default());
        let (mut keys, mut surveyed) = (Vec::new(), Vec::new());
        for (key, column) in reading.keys {
            let column = sonik_keys::survey(column, &options)?;
            keys.push(KeyDescription { evidence: Some(column.evidence()), ..key });
            surveyed.push(column);
        }
        let (name, rows, fingerprint) = (source.name().to_owned(), reading.rows, reading.fingerprint.into());
        let (surveyed, columns, rankings) = (Mutex::new(surveyed), reading.columns, Mutex::default());
        let shard = Self { source: source.into(), rows, columns, surveyed, keys: Mutex::default(), rankings };
        Ok((shard, ShardDescription { name, rows, fingerprint, keys, notes: reading.notes }))
    }

    fn check_names_are_free(&self, names: &[String]) -> Result<(), Fault> {
        // SQL engines would take `Rank` for `rank`, and show the old column in place of the new.
        let clashes = |column: &&String| names.iter().any(|name| fold_name(name) == fold_name(column));
        let Some(name) = self.columns.iter().find(clashes) else { return Ok(()) };
        let message = format!("it already has a column named {name:?}. Name the new column with --as");
        Err(FaultKind::Conflict.fault(message).at(self.source.file().map_or(self.source.name(), |f| &f.file().label)))
    }

    fn encode(&self, request: &EncodeRequest) -> Result<(), Fault> {
        let surveyed = std::mem::take(&mut *locked(&self.surveyed));
        if !surveyed.is_empty() && surveyed.len() != request.types.len() {
            return Err(FaultKind::Protocol.fault(format!(
                "{} types for {} keys",
                request.types.len(),
                surveyed.len()
            )));
        }
        for (column, key_type) in surveyed.into_iter().zip(&request.types) {
            let key = Key::new(column.encode(key_type)?, key_type.width as usize);
            if key.rows() != self.rows {
                return Err(FaultKind::Internal.fault(format!("{} keys for {} rows", key.rows(), self.rows)));
            }
            locked(&self.keys).push(Arc::new(key));
        }
        // At most one ranking for each key, and one for their sum.
        locked(&self.rankings).resize_with(request.types.len() + 1, Ranking::default);
        Ok(())
    }
}

/// The results, or the first failure in shard order, so that the same input always gets the same message.
fn in_order<T: Send>(results: impl ParallelIterator<Item = Result<T, Fault>>) -> Result<Vec<T>, Fault> {
    results.collect::<Vec<_>>().into_iter().collect()
}

fn no_such_ranking(ranking: u32) -> Fault {
    FaultKind::Protocol.fault(format!("the job has no ranking {ranking}"))
}
