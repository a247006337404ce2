//! Apache Parquet.

mod categories;
mod column_orders;
mod key_values;
mod ordered_subset;
mod rank_chunk;
mod splice;
mod subset;

use std::{
    fs::File,
    io::{Read, Seek, SeekFrom},
    ops::Range,
    sync::Arc,
};

use arrow_array::{RecordBatch, cast::AsArray, types::TimestampMicrosecondType};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use parquet::{
    arrow::{
        ProjectionMask,
        arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder},
    },
    basic::Type as PhysicalType,
};
use rayon::prelude::*;
use sonik_keys::Column;
use sonik_proto::{Fault, v1::WriteOptions};

use super::{column_names, damaged, decode, key_columns, numbered, render};
use crate::{
    NewColumns,
    faults::{bad_input, unreadable},
    lines::{LineFormat, Lines},
    new_columns::has_kept,
    table::{BATCH_ROWS, Origin, Sink, Table},
};

const FORMAT: &str = "Parquet";
/// The rows in a batch of all columns. A wide file makes each row large.
const WIDE_BATCH_ROWS: usize = 8192;

pub struct ParquetTable {
    origin: Origin,
    metadata: ArrowReaderMetadata,
    /// The rows of each row group.
    groups: Vec<Range<u64>>,
}

impl ParquetTable {
    pub fn open(origin: Origin) -> Result<Self, Fault> {
        let mut file = origin.open()?;
        check_ending(&mut file)?;
        let metadata = decode(FORMAT, || ArrowReaderMetadata::load(&file, ArrowReaderOptions::new()))?;
        let length = file.metadata().map_err(unreadable)?.len();
        let mut groups: Vec<Range<u64>> = Vec::new();
        for group in metadata.metadata().row_groups() {
            let lies_inside = group.columns().iter().all(|chunk| {
                let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
                start >= 0 && chunk.compressed_size() >= 0 && start as u64 + chunk.compressed_size() as u64 <= length
            });
            let start = groups.last().map_or(0, |rows| rows.end);
            match u64::try_from(group.num_rows()).ok().and_then(|rows| start.checked_add(rows)) {
                Some(end) if lies_inside => groups.push(start..end),
                _ => return Err(damaged(FORMAT, "its footer describes data that the file does not hold")),
            }
        }
        Ok(Self { origin, metadata, groups })
    }

    fn read_groups(&self, metadata: &ArrowReaderMetadata, columns: &[usize]) -> Result<Vec<RecordBatch>, Fault> {
        let mask = ProjectionMask::roots(metadata.parquet_schema(), columns.iter().copied());
        let read = |group| -> Result<Vec<_>, Fault> {
            self.group_batches(metadata, group, mask.clone(), BATCH_ROWS)?.map(|batch| Ok(batch?.1)).collect()
        };
        let groups: Vec<_> = (0..self.groups.len()).into_par_iter().map(read).collect();
        Ok(groups.into_iter().collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect())
    }

    /// The batches of one row group, which must add up to the rows that the footer states.
    fn group_batches(
        &self,
        metadata: &ArrowReaderMetadata,
        group: usize,
        mask: ProjectionMask,
        batch_rows: usize,
    ) -> Result<impl Iterator<Item = Result<(Range<u64>, RecordBatch), Fault>> + use<>, Fault> {
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(self.origin.open()?, metadata.clone());
        let builder = builder.with_row_groups(vec![group]).with_projection(mask).with_batch_size(batch_rows);
        let mut batches = numbered(FORMAT, decode(FORMAT, || builder.build())?);
        let mut left = self.groups[group].clone();
        Ok(std::iter::from_fn(move || match batches.next() {
            None if left.is_empty() => None,
            Some(Err(fault)) => Some(Err(fault)),
            Some(Ok((_, batch))) if batch.num_rows() as u64 <= left.end - left.start => {
                let rows = left.start..left.start + batch.num_rows() as u64;
                left.start = rows.end;
                Some(Ok((rows, batch)))
            }
            _ => Some(Err(damaged(FORMAT, format!("row group {group} does not have the rows that the footer states")))),
        }))
    }

    /// Hands over all columns of the row groups in which a row is kept.
    fn kept_batches<'a>(
        &'a self,
        metadata: &'a ArrowReaderMetadata,
        new: &'a dyn NewColumns,
    ) -> impl Iterator<Item = Result<(Range<u64>, RecordBatch), Fault>> + 'a {
        let groups = (0..self.groups.len()).filter(|&group| has_kept(new, self.groups[group].clone()));
        groups.flat_map(|group| -> Box<dyn Iterator<Item = _>> {
            match self.group_batches(metadata, group, ProjectionMask::all(), WIDE_BATCH_ROWS) {
                Ok(batches) => Box::new(batches),
                Err(fault) => Box::new(std::iter::once(Err(fault))),
            }
        })
    }

    /// The metadata with which `columns` decode to their true values.
    ///
    /// INT96 timestamps, which Spark writes, decode to nanoseconds and silently wrap outside the years 1677 to 2262.
    /// A column with such a value is decoded to microseconds.
    fn exact_metadata(&self, columns: impl Iterator<Item = usize>) -> Result<ArrowReaderMetadata, Fault> {
        let roots = self.metadata.parquet_schema().root_schema().get_fields();
        let is_int96 =
            |&column: &usize| roots[column].is_primitive() && roots[column].get_physical_type() == PhysicalType::INT96;
        let mut exact = self.metadata.clone();
        for column in columns.filter(is_int96) {
            let mut fields = exact.schema().fields().to_vec();
            let DataType::Timestamp(TimeUnit::Nanosecond, zone) = fields[column].data_type().clone() else { continue };
            let coarser =
                Field::clone(&fields[column]).with_data_type(DataType::Timestamp(TimeUnit::Microsecond, zone));
            fields[column] = Arc::new(coarser);
            let schema = Arc::new(Schema::new_with_metadata(fields, exact.schema().metadata().clone()));
            let options = ArrowReaderOptions::new().with_schema(schema);
            let coarse = decode(FORMAT, || ArrowReaderMetadata::try_new(exact.metadata().clone(), options))?;
            let wraps = |batch: &RecordBatch| {
                let micros = batch.column(0).as_primitive::<TimestampMicrosecondType>();
                micros.iter().flatten().any(|micros| micros.unsigned_abs() >= i64::MAX as u64 / 1000)
            };
            if self.read_groups(&coarse, &[column])?.iter().any(wraps) {
                exact = coarse;
            }
        }
        Ok(exact)
    }
}

/// Names the usual causes in plainer words than the decoder's.
fn check_ending(file: &mut File) -> Result<(), Fault> {
    let (mut start, mut end) = ([0; 4], [0; 4]);
    let read =
        file.read_exact(&mut start).and_then(|()| file.seek(SeekFrom::End(-4))).and_then(|_| file.read_exact(&mut end));
    match (&start, &end) {
        (_, b"PAR1") => Ok(()),
        (_, b"PARE") => Err(bad_input("an encrypted Parquet file; rank a decrypted copy")),
        _ if read.is_err() || &start == b"PAR1" => Err(bad_input(
            "the Parquet footer is missing: the file is truncated or still being written; copy or export it again",
        )),
        _ => Err(bad_input("not a Parquet file; if it is in another format, name that with --format")),
    }
}

impl Table for ParquetTable {
    fn columns(&self) -> Vec<String> {
        column_names(self.metadata.schema())
    }

    fn read(&self, columns: &[usize]) -> Result<(u64, Vec<Column>), Fault> {
        let metadata = self.exact_metadata(columns.iter().copied())?;
        let batches = if columns.is_empty() { Vec::new() } else { self.read_groups(&metadata, columns)? };
        let rows = self.groups.last().map_or(0, |rows| rows.end);
        let mut keys = key_columns(&self.origin.label, metadata.schema(), columns, &batches);
        for (key, &root) in keys.iter_mut().zip(columns) {
            categories::unpack_if_order_is_lost(key, root, metadata.metadata())?;
        }
        Ok((rows, keys))
    }

    fn write(&self, out: File, rows: u64, new: &dyn NewColumns, options: &WriteOptions) -> Result<(), Fault> {
        if options.ranks_only {
            splice::write_ranks(out, rows, new)
        } else {
            splice::write_beside(&self.origin.open()?, self.metadata.schema(), &self.groups, out, new)
        }
    }

    fn render(&self, format: &LineFormat, new: &dyn NewColumns, sink: Sink<Lines>) -> Result<(), Fault> {
        let metadata = self.exact_metadata(0..self.metadata.schema().fields().len())?;
        render(self.kept_batches(&metadata, new), format, new, sink)
    }
}
