//! A shard that is already in memory.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use sonik_keys::Column;
use sonik_proto::{Fault, v1::RankSpec};

use super::{Reading, Source, resolve};

/// Record batches of one schema. Arrow data cannot change, so the fingerprint is empty.
#[derive(Clone)]
pub struct ArrowSource {
    /// The shard's name.
    pub name: String,
    /// The schema of every batch.
    pub schema: SchemaRef,
    /// The rows, in order.
    pub batches: Vec<RecordBatch>,
}

impl Source for ArrowSource {
    fn name(&self) -> &str {
        &self.name
    }

    fn read(&mut self, spec: &RankSpec) -> Result<Reading, Fault> {
        let columns: Vec<String> = self.schema.fields().iter().map(|field| field.name().clone()).collect();
        let (indexes, keys) = resolve(spec, &columns).map_err(|fault| fault.at(&self.name))?;
        let batches = std::mem::take(&mut self.batches);
        let column = |index: usize| Column {
            shard: self.name.clone(),
            field: self.schema.fields()[index].clone(),
            parts: batches.iter().map(|batch| batch.column(index).clone()).collect(),
            cells: None,
        };
        let keys = keys.into_iter().zip(indexes.into_iter().map(column)).collect();
        let rows = batches.iter().map(|batch| batch.num_rows() as u64).sum();
        Ok(Reading { rows, columns, keys, ..Reading::default() })
    }
}
