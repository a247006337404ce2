//! Operations on consecutive keys in memory.

use std::ops::Range;

use arrow_array::BinaryArray;
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder, NullBuffer, OffsetBuffer};
use sonik_keys::{KeyPart, KeyValues};

#[inline(always)]
pub(crate) fn is_present(part: &KeyPart, row: usize) -> bool {
    part.present.as_ref().is_none_or(|present| present.is_valid(row))
}

/// The keys of `rows`, in that order.
pub(crate) fn take(part: &KeyPart, rows: &[u16]) -> KeyPart {
    let indexes = || rows.iter().map(|&row| usize::from(row));
    let values = match &part.values {
        KeyValues::Narrow(keys) => {
            let keys = &keys[..];
            KeyValues::Narrow(indexes().map(|row| keys[row]).collect::<Vec<_>>().into())
        }
        KeyValues::Wide { width, bytes } => {
            let mut taken = Vec::with_capacity(rows.len() * width);
            indexes().for_each(|row| taken.extend_from_slice(&bytes[row * width..][..*width]));
            KeyValues::Wide { width: *width, bytes: taken.into() }
        }
        KeyValues::Varying(keys) => {
            let offsets = OffsetBuffer::<i32>::from_lengths(indexes().map(|row| keys.value(row).len()));
            let mut taken = Vec::with_capacity(offsets[rows.len()] as usize);
            indexes().for_each(|row| taken.extend_from_slice(keys.value(row)));
            KeyValues::Varying(BinaryArray::new(offsets, taken.into(), None))
        }
    };
    let take_bits =
        |present: &NullBuffer| BooleanBuffer::collect_bool(rows.len(), |at| present.is_valid(rows[at].into()));
    KeyPart { values, present: part.present.as_ref().map(|present| NullBuffer::new(take_bits(present))) }
}

/// All rows of several parts of one key, one after another. There is at least one part.
pub(crate) fn concatenate_whole(parts: &[KeyPart]) -> KeyPart {
    let slices: Vec<_> = parts.iter().map(|part| (part, 0..part.rows())).collect();
    concatenate(&slices)
}

/// Some rows of each of several parts of one key, one after another. There is at least one part.
pub(crate) fn concatenate(slices: &[(&KeyPart, Range<usize>)]) -> KeyPart {
    let rows = slices.iter().map(|(_, rows)| rows.len()).sum();
    let values = match slices[0].0.values {
        KeyValues::Narrow(_) => {
            let mut all = Vec::with_capacity(rows);
            for (part, rows) in slices {
                let KeyValues::Narrow(keys) = &part.values else { mixed_forms() };
                all.extend_from_slice(&keys[rows.clone()]);
            }
            KeyValues::Narrow(all.into())
        }
        KeyValues::Wide { width, .. } => {
            let mut all = Vec::with_capacity(rows * width);
            for (part, rows) in slices {
                let KeyValues::Wide { bytes, .. } = &part.values else { mixed_forms() };
                all.extend_from_slice(&bytes[rows.start * width..rows.end * width]);
            }
            KeyValues::Wide { width, bytes: all.into() }
        }
        KeyValues::Varying(_) => KeyValues::Varying(concatenate_texts(slices, rows)),
    };
    KeyPart { values, present: concatenate_presence(slices, rows) }
}

fn concatenate_texts(slices: &[(&KeyPart, Range<usize>)], rows: usize) -> BinaryArray {
    let mut offsets = Vec::with_capacity(rows + 1);
    let mut pieces = Vec::with_capacity(slices.len());
    let mut end = 0;
    offsets.push(end);
    for (part, rows) in slices {
        let KeyValues::Varying(keys) = &part.values else { mixed_forms() };
        let own = &keys.value_offsets()[rows.start..=rows.end];
        let (first, last) = (own[0], own[rows.len()]);
        offsets.extend(own[1..].iter().map(|offset| end + (offset - first)));
        pieces.push(&keys.value_data()[first as usize..last as usize]);
        end += last - first;
    }
    BinaryArray::new(OffsetBuffer::new(offsets.into()), pieces.concat().into(), None)
}

fn concatenate_presence(slices: &[(&KeyPart, Range<usize>)], rows: usize) -> Option<NullBuffer> {
    slices.iter().find(|(part, _)| part.present.is_some())?;
    let mut all = BooleanBufferBuilder::new(rows);
    for (part, rows) in slices {
        match &part.present {
            Some(present) => all.append_buffer(&present.inner().slice(rows.start, rows.len())),
            None => all.append_n(rows.len(), true),
        }
    }
    Some(NullBuffer::new(all.finish()))
}

fn mixed_forms() -> ! {
    unreachable!("all parts of a key have one form")
}
