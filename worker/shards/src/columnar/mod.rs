//! The formats that hold typed Arrow columns.

mod ipc;
mod parquet;

use std::{
    borrow::Cow,
    fmt::Display,
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use arrow_array::RecordBatch;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{ArrowError, Schema, SchemaRef};
use sonik_keys::Column;
use sonik_proto::Fault;

pub use self::{ipc::ArrowTable, parquet::ParquetTable};
use crate::{
    NewColumns,
    faults::{bad_input, printable},
    lines::{LineFormat, LineWriter, Lines},
    table::{Sink, map_in_order},
};

/// Runs a decoder of `format`. Decoders panic on some damaged files, which is reported like any other damage.
fn decode<T, E: Display>(format: &str, decoder: impl FnOnce() -> Result<T, E>) -> Result<T, Fault> {
    match catch_unwind(AssertUnwindSafe(decoder)) {
        Ok(result) => result.map_err(|error| damaged(format, error)),
        Err(_) => Err(damaged(format, "its parts contradict each other")),
    }
}

fn damaged(format: &str, cause: impl Display) -> Fault {
    let cause = printable(&cause.to_string());
    bad_input(format!("cannot be read as {format}: {cause}. If it is truncated or damaged, copy or export it again"))
}

/// Gives each of a reader's batches its rows' numbers.
fn numbered(
    format: &'static str,
    mut reader: impl Iterator<Item = Result<RecordBatch, ArrowError>>,
) -> impl Iterator<Item = Result<(Range<u64>, RecordBatch), Fault>> {
    let mut next_row = 0;
    std::iter::from_fn(move || decode(format, || reader.next().transpose()).transpose()).map(move |batch| {
        let batch = batch?;
        let rows = next_row..next_row + batch.num_rows() as u64;
        next_row = rows.end;
        Ok((rows, batch))
    })
}

fn column_names(schema: &Schema) -> Vec<String> {
    schema.fields().iter().map(|field| field.name().clone()).collect()
}

/// Turns batches that hold just `columns` of `schema` into those columns.
fn key_columns(shard: &str, schema: &Schema, columns: &[usize], batches: &[RecordBatch]) -> Vec<Column> {
    let column = |(position, &index): (usize, &usize)| Column {
        shard: shard.to_owned(),
        field: schema.fields()[index].clone(),
        parts: batches.iter().map(|batch| batch.column(position).clone()).collect(),
        cells: None,
    };
    columns.iter().enumerate().map(column).collect()
}

/// `own` with the new columns after its fields.
fn extended_schema(own: &Schema, new: &dyn NewColumns) -> SchemaRef {
    let fields: Vec<_> = own.fields().iter().cloned().chain(new.fields()).collect();
    Arc::new(Schema::new_with_metadata(fields, own.metadata().clone()))
}

fn render(
    batches: impl Iterator<Item = Result<(Range<u64>, RecordBatch), Fault>>,
    format: &LineFormat,
    new: &dyn NewColumns,
    sink: Sink<Lines>,
) -> Result<(), Fault> {
    let render_batch = |(rows, batch): (Range<u64>, RecordBatch)| {
        let unprintable = |error| bad_input(format!("a value cannot be printed ({error}); use --out or --ranks-only"));
        let options = FormatOptions::new().with_display_error(false);
        let formatters = batch.columns().iter().map(|column| ArrayFormatter::try_new(column, &options));
        let formatters = formatters.collect::<Result<Vec<_>, _>>().map_err(unprintable)?;
        let mut lines = LineWriter::new(format, new, rows, 0);
        let mut cells = vec![String::new(); formatters.len()];
        for row in 0..batch.num_rows() {
            if lines.keeps_next() {
                for (cell, formatter) in cells.iter_mut().zip(&formatters) {
                    cell.clear();
                    formatter.value(row).write(cell).map_err(unprintable)?;
                }
            }
            lines.push_cells(|column| Cow::Borrowed(cells[column].as_bytes()));
        }
        Ok(lines.finish())
    };
    map_in_order(batches, render_batch, sink)
}
