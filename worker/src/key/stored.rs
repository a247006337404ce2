//! Consecutive keys in a store, of which any rows can be had again.

use std::ops::{Range, RangeInclusive};

use arrow_array::BinaryArray;
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};
use sonik_keys::{Codes, KeyPart, KeyValues};
use sonik_proto::{Fault, FaultKind};

use super::{part, short::Shortening};
use crate::scratch::{Blob, Store};

/// Reading one row costs about as much as reading this many in one sweep.
const ROWS_PER_READ: usize = 2048;

pub(crate) struct StoredPart {
    rows: usize,
    form: Form,
    values: Blob,
    present: Option<Blob>,
}

enum Form {
    Narrow,
    /// Narrow keys that lie close together.
    Short(Shortening),
    /// `u32`s that stand for the entries of a dictionary.
    Codes,
    Wide {
        width: usize,
    },
    /// The values start at offset `first`.
    Varying {
        offsets: Blob,
        first: i32,
    },
}

impl StoredPart {
    pub(crate) fn new(part: KeyPart, store: &Store) -> Result<Self, Fault> {
        let rows = part.rows();
        let (form, values) = match part.values {
            KeyValues::Narrow(keys) => (Form::Narrow, keys.into_inner()),
            KeyValues::Wide { width, bytes } => (Form::Wide { width }, bytes),
            KeyValues::Varying(keys) => {
                let (offsets, bytes, _) = keys.into_parts();
                let (first, last) = (offsets[0], offsets[rows]);
                let bytes = bytes.slice_with_length(first as usize, (last - first) as usize);
                (Form::Varying { offsets: store.keep(offsets.into_inner().into_inner())?, first }, bytes)
            }
        };
        Self::keep(rows, form, values, part.present, store)
    }

    /// As [`Self::new`], and in fewer bytes if the keys that are present all lie in a short `extent`.
    pub(crate) fn within(part: KeyPart, extent: Option<RangeInclusive<u64>>, store: &Store) -> Result<Self, Fault> {
        match (&part.values, extent.and_then(Shortening::for_extent)) {
            (KeyValues::Narrow(keys), Some(shortening)) => {
                Self::keep(keys.len(), Form::Short(shortening), shortening.shorten(keys), part.present, store)
            }
            _ => Self::new(part, store),
        }
    }

    pub(crate) fn of_codes(part: Codes, store: &Store) -> Result<Self, Fault> {
        Self::keep(part.codes.len(), Form::Codes, part.codes.into_inner(), part.present, store)
    }

    fn keep(
        rows: usize,
        form: Form,
        values: Buffer,
        present: Option<NullBuffer>,
        store: &Store,
    ) -> Result<Self, Fault> {
        let present = present.filter(|present| present.null_count() > 0);
        let present = present.map(|present| store.keep(present.inner().sliced())).transpose()?;
        Ok(Self { rows, form, values: store.keep(values)?, present })
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    /// About how many bytes `rows` of its rows take once they are loaded.
    pub(super) fn bytes_of(&self, rows: usize) -> u64 {
        if matches!(self.form, Form::Short(_)) {
            return (size_of::<u64>() * rows) as u64;
        }
        let offsets = if matches!(self.form, Form::Varying { .. }) { size_of::<i32>() * rows } else { 0 };
        (self.values.length() * rows / self.rows.max(1) + offsets) as u64
    }

    pub(super) fn load(&self, rows: Range<usize>) -> Result<KeyPart, Fault> {
        let values = match &self.form {
            Form::Codes => return Err(FaultKind::WrongState.fault("the key is still held as codes")),
            Form::Narrow => KeyValues::Narrow(self.values.numbers(rows.clone())?),
            Form::Short(shortening) => KeyValues::Narrow(shortening.restore(&self.values, rows.clone())?),
            &Form::Wide { width } => {
                KeyValues::Wide { width, bytes: self.values.read(rows.start * width..rows.end * width)? }
            }
            Form::Varying { offsets, first } => {
                let offsets = offsets.numbers::<i32>(rows.start..rows.end + 1)?;
                let (start, end) = (offsets[0], offsets[rows.len()]);
                let bytes = self.values.read((start - first) as usize..(end - first) as usize)?;
                let from_zero =
                    if start == 0 { offsets } else { offsets.iter().map(|offset| offset - start).collect() };
                KeyValues::Varying(BinaryArray::new(OffsetBuffer::new(from_zero), bytes, None))
            }
        };
        Ok(KeyPart { values, present: self.presence(rows)? })
    }

    /// The keys at the `picked` indexes of `rows`.
    pub(super) fn load_picked(&self, rows: Range<usize>, picked: &[u16]) -> Result<KeyPart, Fault> {
        if picked.len() * ROWS_PER_READ >= rows.len() {
            return Ok(part::take(&self.load(rows)?, picked));
        }
        // The first has no rows. It gives the form, even if none is picked.
        let mut parts = vec![self.load(rows.start..rows.start)?];
        for row in picked.iter().map(|&index| rows.start + usize::from(index)) {
            parts.push(self.load(row..row + 1)?);
        }
        Ok(part::concatenate_whole(&parts))
    }

    /// All its rows, if they are codes.
    pub(crate) fn codes(&self) -> Result<Option<Codes>, Fault> {
        let Form::Codes = self.form else { return Ok(None) };
        Ok(Some(Codes { codes: self.values.all_numbers()?, present: self.presence(0..self.rows)? }))
    }

    fn presence(&self, rows: Range<usize>) -> Result<Option<NullBuffer>, Fault> {
        let Some(present) = &self.present else { return Ok(None) };
        let bytes = present.read(rows.start / 8..rows.end.div_ceil(8))?;
        Ok(Some(NullBuffer::new(BooleanBuffer::new(bytes, rows.start % 8, rows.len()))))
    }
}
