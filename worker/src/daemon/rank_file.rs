//! A job's ranks alone, kept beside its results so that they can be fetched without parsing those.
//!
//! After the signature line come `RankBatch` messages. Each follows its length (4 bytes) and its XXH3 hash (8 bytes),
//! both little-endian. An empty message ends the file.

use std::{
    fs::File,
    io::{self, BufReader, BufWriter, Read, Write},
    ops::Range,
    path::{Path, PathBuf},
};

use arrow_array::{
    Array,
    cast::AsArray,
    types::{Float64Type, Int64Type},
};
use prost::Message;
use sonik_proto::{
    Fault, FaultKind,
    v1::{RankBatch, RankColumn},
};
use sonik_shards::NewColumns;
use xxhash_rust::xxh3::xxh3_64;

use crate::RankedShard;

const NAME: &str = ".sonik-ranks";
const SIGNATURE: &[u8; 14] = b"sonik-ranks 1\n";
/// A number takes at most 10 bytes, so a batch stays well below gRPC's limit on a message.
const NUMBERS_PER_BATCH: usize = 1 << 17;
const MAX_BATCH_BYTES: usize = 4 << 20;

/// Whether `folder` holds a job's results.
pub fn is_in(folder: &Path) -> bool {
    folder.join(NAME).exists()
}

/// Writes the ranks of `shards` in `folder`, and returns the file's path.
pub fn write(folder: &Path, shards: &[RankedShard]) -> io::Result<PathBuf> {
    let path = folder.join(NAME);
    let mut file = BufWriter::new(File::create_new(&path)?);
    file.write_all(SIGNATURE)?;
    for shard in shards {
        let step = (NUMBERS_PER_BATCH / (shard.columns().fields().len() + 1)).next_power_of_two();
        // A shard with no rows still gets a batch, which names the columns.
        for start in (0..shard.rows().max(1)).step_by(step) {
            let rows = start..shard.rows().min(start + step as u64);
            write_message(&mut file, &batch(shard.name(), shard.columns(), rows).encode_to_vec())?;
        }
    }
    write_message(&mut file, &[])?;
    file.flush().map(|()| path)
}

fn write_message(file: &mut impl Write, message: &[u8]) -> io::Result<()> {
    file.write_all(&(message.len() as u32).to_le_bytes())?;
    file.write_all(&xxh3_64(message).to_le_bytes())?;
    file.write_all(message)
}

fn batch(shard: &str, new: &dyn NewColumns, rows: Range<u64>) -> RankBatch {
    let kept: Vec<usize> = match new.keep(rows.clone()) {
        Some(keep) => keep.set_indices().collect(),
        None => (0..(rows.end - rows.start) as usize).collect(),
    };
    let columns = new.fields().into_iter().zip(new.arrays(rows.clone())).map(|(field, array)| {
        let mut column = RankColumn { name: field.name().clone(), ..RankColumn::default() };
        if let Some(ranks) = array.as_primitive_opt::<Int64Type>() {
            column.integers = kept.iter().map(|&row| ranks.value(row) as u64).collect();
        } else if let Some(ranks) = array.as_primitive_opt::<Float64Type>() {
            column.fractions = kept.iter().map(|&row| ranks.value(row)).collect();
        }
        if let Some(nulls) = array.nulls() {
            for position in (0..kept.len()).filter(|&position| nulls.is_null(kept[position])) {
                column.missing.push(position as u32);
                column.integers.get_mut(position).into_iter().for_each(|rank| *rank = 0);
                column.fractions.get_mut(position).into_iter().for_each(|rank| *rank = 0.0);
            }
        }
        column
    });
    let columns = columns.collect();
    RankBatch { shard: shard.into(), rows: kept.iter().map(|&row| rows.start + row as u64).collect(), columns }
}

pub struct Reader {
    file: BufReader<File>,
    path: PathBuf,
}

impl Reader {
    pub fn open(folder: &Path) -> Result<Self, Fault> {
        let path = folder.join(NAME);
        let file = File::open(&path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => FaultKind::NotFound.fault("the job's results have been removed: run it again"),
            _ => unreadable(&path, error),
        })?;
        let mut reader = Self { file: BufReader::new(file), path };
        match reader.bytes() {
            Ok(signature) if &signature == SIGNATURE => Ok(reader),
            _ => Err(unreadable(&reader.path, "it is not in version 1 of the format")),
        }
    }

    pub fn next_batch(&mut self) -> Result<Option<RankBatch>, Fault> {
        let message = self.message().map_err(|error| unreadable(&self.path, error))?;
        let batch = (!message.is_empty()).then(|| RankBatch::decode(message.as_slice()));
        batch.transpose().map_err(|error| unreadable(&self.path, error))
    }

    fn message(&mut self) -> io::Result<Vec<u8>> {
        let (length, hash) = (u32::from_le_bytes(self.bytes()?) as usize, u64::from_le_bytes(self.bytes()?));
        let mut message = vec![0; length.min(MAX_BATCH_BYTES)];
        self.file.read_exact(&mut message)?;
        if xxh3_64(&message) == hash { Ok(message) } else { Err(io::Error::other("it is damaged")) }
    }

    fn bytes<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.file.read_exact(&mut bytes).map(|()| bytes)
    }
}

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Fault {
    FaultKind::Storage.fault(format!("cannot read {}: {cause}; run the job again", path.display()))
}
