//! One encoded key column of one shard, and its planes.

mod bounds;
mod fixed;
mod text;

use std::ops::Range;

use arrow_array::Array;
pub(crate) use bounds::Bounds;
use sonik_core::{Planes, RowSet};
use sonik_keys::{KeyPart, KeyValues};
use sonik_proto::{Fault, FaultKind, v1::plane_request::View};

/// The parts need not line up with blocks: cutting them to fit would copy the keys.
pub(crate) struct Key {
    parts: Vec<KeyPart>,
    /// The row after each part's last.
    ends: Vec<u64>,
    /// Bytes in each key; 0 if they vary.
    width: usize,
}

/// The rows asked for that lie in one part, by their index in it.
enum Picks<'a> {
    Range(Range<usize>),
    /// Row `row` of the block is at `row + offset` in the part, where the sum wraps.
    List {
        rows: &'a [u16],
        offset: usize,
    },
}

impl Key {
    pub(crate) fn new(mut parts: Vec<KeyPart>, width: usize) -> Self {
        parts.retain(|part| length(part) > 0);
        let ends = parts.iter().scan(0, |end, part| {
            *end += length(part) as u64;
            Some(*end)
        });
        Self { ends: ends.collect(), parts, width }
    }

    pub(crate) fn rows(&self) -> u64 {
        self.ends.last().copied().unwrap_or(0)
    }

    /// The `planes` of `rows`, in the block that starts at row `start`.
    pub(crate) fn planes(&self, start: u64, rows: &RowSet, view: &View, planes: Range<u64>) -> Result<Planes, Fault> {
        let list = (!rows.is_all()).then(|| rows.to_list());
        let picks = self.pick(start..start + rows.block_rows() as u64, list.as_deref());
        let mut result = Planes::new(rows.count(), ((planes.end - planes.start) as usize).next_multiple_of(8));
        match view {
            View::Missing(_) if planes == (0..1) => push_missing(&picks, &mut result),
            View::Text(_) if self.width == 0 => text::push(&picks, planes, &mut result),
            View::Fixed(view) if fixed::fits(view, self.width, &planes) => {
                fixed::push(&picks, view, planes, &mut result)
            }
            _ => return Err(FaultKind::Protocol.fault(format!("the key has no planes {planes:?} in that view"))),
        }
        Ok(result)
    }

    fn pick<'a>(&'a self, block: Range<u64>, list: Option<&'a [u16]>) -> Vec<(&'a KeyPart, Picks<'a>)> {
        let first = self.ends.partition_point(|&end| end <= block.start);
        let spans = self.parts[first..].iter().zip(&self.ends[first..]);
        let spans = spans.map(|(part, &end)| (part, end - length(part) as u64, end));
        let picks = spans.take_while(|&(_, start, _)| start < block.end).map(|(part, start, end)| {
            let (from, to) = (start.max(block.start), end.min(block.end));
            let Some(list) = list else { return (part, Picks::Range((from - start) as usize..(to - start) as usize)) };
            let before = |limit: u64| list.partition_point(|&row| block.start + u64::from(row) < limit);
            (
                part,
                Picks::List { rows: &list[before(from)..before(to)], offset: block.start.wrapping_sub(start) as usize },
            )
        });
        picks.collect()
    }
}

impl Picks<'_> {
    /// Appends `value` of each row.
    #[inline(always)]
    fn gather<T>(&self, into: &mut Vec<T>, value: impl FnMut(usize) -> T) {
        match self {
            Self::Range(range) => into.extend(range.clone().map(value)),
            Self::List { rows, offset } => {
                into.extend(rows.iter().map(|&row| offset.wrapping_add(row.into())).map(value))
            }
        }
    }
}

fn length(part: &KeyPart) -> usize {
    match &part.values {
        KeyValues::Narrow(keys) => keys.len(),
        KeyValues::Wide { width, bytes } => bytes.len() / width,
        KeyValues::Varying(keys) => keys.len(),
    }
}

#[inline(always)]
fn is_present(part: &KeyPart, row: usize) -> bool {
    part.present.as_ref().is_none_or(|present| present.is_valid(row))
}

fn push_missing(picks: &[(&KeyPart, Picks)], result: &mut Planes) {
    if picks.iter().all(|(part, _)| part.present.is_none()) {
        return result.push_constant(false);
    }
    let mut digits = Vec::with_capacity(result.rows());
    picks.iter().for_each(|(part, picks)| picks.gather(&mut digits, |row| u32::from(!is_present(part, row))));
    result.push_digits(&digits, 1);
}

/// `planes` in pieces of at most 32: each piece's first plane and width.
fn digit_spans(planes: Range<u64>) -> impl Iterator<Item = (u64, u32)> {
    planes.clone().step_by(32).map(move |first| (first, (planes.end - first).min(32) as u32))
}

#[cfg(test)]
mod tests;
