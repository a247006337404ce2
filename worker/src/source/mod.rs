//! Where a worker's shards come from.

mod arrow;
mod file;

pub use arrow::ArrowSource;
pub use file::FileSource;
use sonik_keys::Column;
use sonik_proto::{
    Fault,
    v1::{KeyDescription, RankSpec, SortKey},
};
use sonik_shards::Shard;

/// The datasets that a worker holds.
pub trait Catalog: Send + Sync {
    /// The shards of `dataset` as they are now, in order. It may block.
    fn sources(&self, dataset: &str) -> Result<Vec<Box<dyn Source>>, Fault>;
}

/// One shard. Its calls may block.
pub trait Source: Send + Sync {
    /// Its path below the dataset.
    fn name(&self) -> &str;

    /// Reads the columns that `spec` ranks by, and no others.
    fn read(&mut self, spec: &RankSpec) -> Result<Reading, Fault>;

    /// The file that was read, if the shard is one.
    fn file(&self) -> Option<&Shard> {
        None
    }
}

/// A shard's key columns.
#[derive(Default)]
pub struct Reading {
    /// The number of rows.
    pub rows: u64,
    /// The names of all its columns.
    pub columns: Vec<String>,
    /// The partition columns, then the keys, as yet without evidence.
    pub keys: Vec<(KeyDescription, Column)>,
    /// Differs once the shard does.
    pub fingerprint: Vec<u8>,
    /// Unusual guesses and warnings.
    pub notes: Vec<String>,
}

/// The spec's partition columns and then its keys, and their indexes in `columns`.
fn resolve(spec: &RankSpec, columns: &[String]) -> Result<(Vec<usize>, Vec<KeyDescription>), Fault> {
    let partitions = sonik_keys::resolve_columns(&spec.partition_by, columns)?;
    let partitions = partitions.into_iter().map(|index| {
        let key = Some(SortKey { column: columns[index].clone(), ..SortKey::default() });
        (index, KeyDescription { key, partition: true, ..KeyDescription::default() })
    });
    let keys = sonik_keys::resolve_keys(&spec.by, columns)?;
    let keys = keys.into_iter().map(|(index, key)| (index, KeyDescription { key: Some(key), ..Default::default() }));
    spec.values.iter().try_for_each(|values| sonik_keys::check_overrides(values, columns))?;
    Ok(partitions.chain(keys).unzip())
}
