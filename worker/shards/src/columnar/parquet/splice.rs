//! Writes a Parquet result without decoding anything: the input's column chunks are copied, and the new ones follow.

use std::{
    fs::File,
    io::{BufReader, BufWriter, Read, Seek, SeekFrom, Write},
    ops::Range,
    sync::{Arc, Mutex},
};

use arrow_schema::Schema;
use bytes::Bytes;
use parquet::{
    arrow::ArrowSchemaConverter,
    bloom_filter::Sbbf,
    column::writer::ColumnCloseResult,
    errors::{ParquetError, Result},
    file::{
        metadata::{KeyValue, PageIndexPolicy, ParquetMetaData, ParquetMetaDataReader},
        properties::WriterProperties,
        reader::{ChunkReader, Length},
        writer::{SerializedFileWriter, SerializedRowGroupWriter},
    },
    schema::types::{ColumnDescPtr, Type, TypePtr},
};
use rayon::prelude::*;
use sonik_proto::Fault;

use super::{
    FORMAT, decode, key_values,
    rank_chunk::{self, Page},
};
use crate::{NewColumns, faults::unwritable, new_columns::batches};

/// Large enough to make system calls rare, small enough to stay in the cache.
const BUFFER_BYTES: usize = 256 << 10;
/// The rows in a row group of ranks alone.
const GROUP_ROWS: u64 = 1 << 18;

type Out = BufWriter<File>;

/// Writes the new columns alone.
pub fn write_ranks(out: File, rows: u64, new: &dyn NewColumns) -> Result<(), Fault> {
    let write = || {
        let (mut writer, columns) = start(out, "schema", &[], Vec::new(), new)?;
        for first in (0..rows).step_by(GROUP_ROWS as usize) {
            let mut group = writer.next_row_group()?;
            append_new(&mut group, &columns, new, first..rows.min(first + GROUP_ROWS), false)?;
            group.close()?;
        }
        finish(writer)
    };
    write().map_err(unwritable)
}

/// Writes all of `input`, whose row groups hold the rows `groups`, and the new columns.
pub fn write_beside(input: &File, groups: &[Range<u64>], out: File, new: &dyn NewColumns) -> Result<(), Fault> {
    let reader = ParquetMetaDataReader::new().with_page_index_policy(PageIndexPolicy::Optional);
    let footer = decode(FORMAT, || reader.parse_and_finish(input))?;
    let write = || {
        let root = footer.file_metadata().schema();
        let entries = key_values::extended(footer.file_metadata().key_value_metadata().map_or(&[], |all| all), new);
        let (mut writer, columns) = start(out, root.name(), root.get_fields(), entries, new)?;
        for (index, rows) in groups.iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
            let mut group = writer.next_row_group()?;
            append_copies(&mut group, input, &footer, index)?;
            let is_indexed = footer.page_index().is_some_and(|pages| pages.offset_index(index, 0).is_some());
            append_new(&mut group, &columns, new, rows.clone(), is_indexed)?;
            group.close()?;
        }
        finish(writer)
    };
    write().map_err(unwritable)
}

/// Starts a file with the fields `own` and the new ones, and returns the new columns' descriptors too.
fn start(
    out: File,
    root_name: &str,
    own: &[TypePtr],
    entries: Vec<KeyValue>,
    new: &dyn NewColumns,
) -> Result<(SerializedFileWriter<Out>, Vec<ColumnDescPtr>)> {
    let added = ArrowSchemaConverter::new().convert(&Schema::new(new.fields()))?;
    let fields = own.iter().chain(added.root_schema().get_fields()).cloned().collect();
    let root = Type::group_type_builder(root_name).with_fields(fields).build()?;
    let properties = WriterProperties::builder().set_key_value_metadata((!entries.is_empty()).then_some(entries));
    let out = BufWriter::with_capacity(BUFFER_BYTES, out);
    Ok((SerializedFileWriter::new(out, Arc::new(root), Arc::new(properties.build()))?, added.columns().to_vec()))
}

fn finish(writer: SerializedFileWriter<Out>) -> Result<()> {
    Ok(writer.into_inner()?.flush()?)
}

fn append_copies(
    group: &mut SerializedRowGroupWriter<Out>,
    mut input: &File,
    footer: &ParquetMetaData,
    index: usize,
) -> Result<()> {
    let (source, pages) = (footer.row_group(index), footer.page_index());
    for (column, chunk) in source.columns().iter().enumerate() {
        let (start, length) = chunk.byte_range();
        let description = ColumnCloseResult {
            bytes_written: length,
            rows_written: source.num_rows() as u64,
            metadata: chunk.clone(),
            // A filter only speeds up queries, so one that cannot be read is left out.
            bloom_filter: Sbbf::read_from_column_chunk(chunk, input).ok().flatten(),
            column_index: pages.and_then(|pages| pages.column_index(index, column)).cloned(),
            offset_index: pages.and_then(|pages| pages.offset_index(index, column)).cloned(),
        };
        input.seek(SeekFrom::Start(start))?;
        let contents = BufReader::with_capacity(BUFFER_BYTES.min(length as usize), input.take(length));
        group.append_column(&Chunk::new(contents, start + length), description)?;
    }
    Ok(())
}

fn append_new(
    group: &mut SerializedRowGroupWriter<Out>,
    columns: &[ColumnDescPtr],
    new: &dyn NewColumns,
    rows: Range<u64>,
    with_offset_index: bool,
) -> Result<()> {
    let encode = |rows| new.arrays(rows).iter().map(Page::of).collect();
    let pages: Vec<Vec<Page>> = batches(rows).into_par_iter().map(encode).collect();
    for (index, column) in columns.iter().enumerate() {
        let pages: Vec<_> = pages.iter().map(|batch| &batch[index]).collect();
        let description = rank_chunk::describe(column.clone(), &pages, with_offset_index)?;
        group.append_column(&Chunk::new(rank_chunk::contents(&pages), description.bytes_written), description)?;
    }
    Ok(())
}

/// The bytes of one column chunk, in the shape in which the writer takes them: it asks once, for the chunk's start.
struct Chunk<R> {
    contents: Mutex<Option<R>>,
    end: u64,
}

impl<R> Chunk<R> {
    fn new(contents: R, end: u64) -> Self {
        Self { contents: Mutex::new(Some(contents)), end }
    }
}

impl<R> Length for Chunk<R> {
    fn len(&self) -> u64 {
        self.end
    }
}

impl<R: Read + Send> ChunkReader for Chunk<R> {
    type T = R;

    fn get_read(&self, _: u64) -> Result<R> {
        self.contents.lock().ok().and_then(|mut contents| contents.take()).ok_or_else(not_seekable)
    }

    fn get_bytes(&self, _: u64, _: usize) -> Result<Bytes> {
        Err(not_seekable())
    }
}

fn not_seekable() -> ParquetError {
    ParquetError::General("a column chunk can only be copied once, from its start".into())
}
