//! Writes some rows of a column of ordered categories.
//!
//! Their order is that of the dictionary page. The general writer would build a new one, in order of appearance.

use std::{collections::HashMap, fs::File, sync::Arc};

use arrow_buffer::BooleanBuffer;
use bytes::{Buf, Bytes};
use parquet::{
    basic::Encoding,
    column::{
        page::{CompressedPage, Page, PageReader, PageWriter},
        reader::ColumnReaderImpl,
        writer::ColumnCloseResult,
    },
    data_type::ByteArrayType,
    errors::{ParquetError, Result},
    file::{
        metadata::{ColumnChunkMetaData, OffsetIndexBuilder},
        serialized_reader::SerializedPageReader,
        writer::{SerializedPageWriter, TrackedWrite},
    },
};

use super::{WIDE_BATCH_ROWS, rank_chunk::push_varint};

/// A chunk with the dictionary of `chunk`, a flat column of strings, and the rows that are set in `keep`.
pub fn encode(input: &File, chunk: &ColumnChunkMetaData, keep: &BooleanBuffer) -> Result<(Bytes, ColumnCloseResult)> {
    let pages = || SerializedPageReader::new(Arc::new(input.try_clone()?), chunk, keep.len(), None);
    let dictionary = pages()?.get_next_page()?.filter(Page::is_dictionary_page).ok_or_else(mismatch)?;
    let reader = ColumnReaderImpl::new(chunk.column_descr_ptr(), Box::new(pages()?));
    let codes = kept_codes(reader, &codes_by_text(dictionary.buffer())?, keep)?;
    let data = data_page(&codes, chunk.column_descr().max_def_level() > 0, dictionary.num_values());

    let mut bytes = TrackedWrite::new(Vec::new());
    let mut write = |page: Page| {
        let length = page.buffer().len();
        SerializedPageWriter::new(&mut bytes).write_page(CompressedPage::new(page, length))
    };
    let (start, length) = (write(dictionary)?.bytes_written as i64, write(data)?.bytes_written as i64);
    let mut offsets = OffsetIndexBuilder::new();
    offsets.append_row_count(codes.len() as i64);
    offsets.append_offset_and_size(start, length as i32);
    let metadata = ColumnChunkMetaData::builder(chunk.column_descr_ptr())
        .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
        .set_num_values(codes.len() as i64)
        .set_total_compressed_size(start + length)
        .set_total_uncompressed_size(start + length)
        .set_dictionary_page_offset(Some(0))
        .set_data_page_offset(start)
        .build()?;
    let description = ColumnCloseResult {
        bytes_written: (start + length) as u64,
        rows_written: codes.len() as u64,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: Some(offsets.build()),
    };
    Ok((bytes.into_inner()?.into(), description))
}

fn codes_by_text(mut page: &[u8]) -> Result<HashMap<&[u8], u32>> {
    let (mut codes, mut next) = (HashMap::new(), 0);
    while let Ok(length) = page.try_get_u32_le() {
        codes.insert(page.split_off(..length as usize).ok_or_else(mismatch)?, next);
        next += 1;
    }
    Ok(codes)
}

fn kept_codes(
    mut reader: ColumnReaderImpl<ByteArrayType>,
    codes: &HashMap<&[u8], u32>,
    keep: &BooleanBuffer,
) -> Result<Vec<Option<u32>>> {
    let (mut kept, mut row) = (Vec::new(), 0);
    while row < keep.len() {
        let (mut levels, mut values, wanted) = (Vec::new(), Vec::new(), WIDE_BATCH_ROWS.min(keep.len() - row));
        if reader.read_records(wanted, Some(&mut levels), None, &mut values)?.0 != wanted {
            return Err(mismatch());
        }
        let mut values = values.iter();
        for index in 0..wanted {
            let value = if levels.get(index) == Some(&0) { None } else { values.next() };
            if keep.value(row + index) {
                kept.push(value.map(|value| codes.get(value.data()).copied().ok_or_else(mismatch)).transpose()?);
            }
        }
        row += wanted;
    }
    Ok(kept)
}

fn data_page(codes: &[Option<u32>], is_nullable: bool, categories: u32) -> Page {
    let mut page = Vec::new();
    if is_nullable {
        let levels = runs(&codes.iter().map(|code| code.is_some().into()).collect::<Vec<_>>(), 1);
        page.extend((levels.len() as u32).to_le_bytes());
        page.extend(levels);
    }
    let bits = categories.max(1).ilog2() + 1;
    page.push(bits as u8);
    page.extend(runs(&codes.iter().copied().flatten().collect::<Vec<_>>(), bits));
    Page::DataPage {
        buf: page.into(),
        num_values: codes.len() as u32,
        encoding: Encoding::RLE_DICTIONARY,
        def_level_encoding: Encoding::RLE,
        rep_level_encoding: Encoding::RLE,
        statistics: None,
    }
}

/// Parquet's hybrid encoding, with repeated runs alone.
fn runs(values: &[u32], bits: u32) -> Vec<u8> {
    let mut bytes = Vec::new();
    for run in values.chunk_by(u32::eq) {
        push_varint(&mut bytes, run.len() << 1);
        bytes.extend(&run[0].to_le_bytes()[..bits.div_ceil(8) as usize]);
    }
    bytes
}

fn mismatch() -> ParquetError {
    ParquetError::General("a column's pages do not match its footer or its dictionary".into())
}
