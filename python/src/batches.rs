//! Ranks on their way to Python.

use std::{ops::Range, sync::Arc};

use arrow_array::{
    ArrayRef, Float64Array, Int64Array, RecordBatch, RecordBatchIterator, RecordBatchReader, StringArray,
};
use arrow_buffer::{Buffer, NullBuffer};
use arrow_pyarrow::IntoPyArrow;
use arrow_schema::{ArrowError, Schema};
use futures::{Stream, StreamExt, TryStreamExt, stream};
use pyo3::prelude::*;
use sonik_net::transport::computing;
use sonik_proto::{
    Fault, FaultKind,
    v1::{RankBatch, RankColumn},
};
use sonik_worker::RankedShard;

/// Enough to keep every core busy.
const MOST_BATCHES_AT_ONCE: usize = 64;

/// Batches of one schema. Python gets a `pyarrow.RecordBatchReader`.
#[derive(Clone, Default)]
pub struct Table(pub Vec<RecordBatch>);

impl<'py> IntoPyObject<'py> for Table {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        let schema = self.0.first().map_or_else(|| Arc::new(Schema::empty()), RecordBatch::schema);
        let batches = RecordBatchIterator::new(self.0.into_iter().map(Ok), schema);
        (Box::new(batches) as Box<dyn RecordBatchReader + Send>).into_pyarrow(py)
    }
}

impl Table {
    /// The new columns of every row of `shard`.
    pub async fn of_ranks(shard: Arc<RankedShard>) -> Result<Self, Fault> {
        let batches = stream::iter(shard.batch_rows()).map(|rows| {
            let shard = shard.clone();
            computing(move || ranks_of(&shard, rows))
        });
        batches.buffered(MOST_BATCHES_AT_ONCE).try_collect().await.map(Self)
    }

    /// The columns `shard` (if asked for) and `row`, and then the ranks.
    pub async fn collect(
        batches: impl Stream<Item = Result<RankBatch, Fault>>,
        with_shard: bool,
    ) -> Result<Self, Fault> {
        let batches = batches.and_then(|batch| async move { convert(batch, with_shard) });
        let mut batches: Vec<RecordBatch> = batches.try_collect().await?;
        // A batch without rows cannot tell whole ranks from fractions, so it stands only where there is no other.
        batches.sort_by_key(|batch| batch.num_rows() == 0);
        batches.truncate(batches.partition_point(|batch| batch.num_rows() > 0).max(1));
        Ok(Self(batches))
    }
}

/// The new columns of these `rows` of `shard`.
pub fn ranks_of(shard: &RankedShard, rows: Range<u64>) -> Result<RecordBatch, Fault> {
    let names = shard.columns().fields().into_iter().map(|field| field.name().clone());
    let columns = names.zip(shard.columns().arrays(rows)).map(|(name, array)| (name, array, true));
    RecordBatch::try_from_iter_with_nullable(columns).map_err(malformed)
}

fn convert(batch: RankBatch, with_shard: bool) -> Result<RecordBatch, Fault> {
    let rows = batch.rows.len();
    let mut columns: Vec<(String, ArrayRef, bool)> = Vec::new();
    if with_shard {
        columns.push(("shard".to_owned(), Arc::new(StringArray::new_repeated(&batch.shard, rows)), false));
    }
    columns.push(("row".to_owned(), Arc::new(Int64Array::new(Buffer::from_vec(batch.rows).into(), None)), false));
    for RankColumn { name, integers, fractions, missing } in batch.columns {
        let given = (!missing.is_empty()).then(|| {
            let mut missing = missing.into_iter().peekable();
            (0..rows as u32).map(|row| missing.next_if_eq(&row).is_none()).collect::<NullBuffer>()
        });
        let ranks: ArrayRef = if fractions.is_empty() {
            Arc::new(Int64Array::try_new(Buffer::from_vec(integers).into(), given).map_err(malformed)?)
        } else {
            Arc::new(Float64Array::try_new(fractions.into(), given).map_err(malformed)?)
        };
        columns.push((name, ranks, true));
    }
    RecordBatch::try_from_iter_with_nullable(columns).map_err(malformed)
}

pub fn malformed(error: ArrowError) -> Fault {
    FaultKind::Protocol.fault(format!("a batch of ranks is malformed: {error}"))
}
