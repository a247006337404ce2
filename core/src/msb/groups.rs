//! The groups of tied rows, and how planes split them.

use rayon::prelude::*;

use super::{Digits, Split, block::Block, buckets::Buckets, giants::Giants};
use crate::{
    Plane, Planes, RowSet, accelerated,
    boundaries::{Boundaries, Starts},
    budget::Budget,
    planes::is_uniform,
    selection::Selection,
};

/// All rows of a window, grouped by the planes read so far.
pub(super) struct Groups {
    pub rows: u32,
    /// The rows that are tied and still wanted.
    pub open: usize,
    /// No open group has more rows.
    pub largest: u32,
    pub starts: Starts,
    /// The blocks with open rows, in order.
    active: Vec<Block>,
    finished: Vec<Block>,
    giants: Giants,
    bucket_rows: u32,
}

impl Groups {
    /// One group of all rows.
    pub(super) fn new(selection: &Selection, budget: &Budget) -> Self {
        let rows = selection.rows as u32;
        let giant_shift = (rows / 32).max(4096).min(budget.giant_rows).ilog2();
        Self {
            rows,
            open: rows as usize,
            largest: rows,
            starts: Starts::new(rows),
            active: selection.sets.par_iter().map(Block::new).collect(),
            finished: Vec::new(),
            giants: Giants::of_all(giant_shift, rows),
            bucket_rows: budget.bucket_rows,
        }
    }

    pub(super) fn active_blocks(&self) -> usize {
        self.active.len()
    }

    pub(super) fn open_rows(&self) -> Vec<(usize, RowSet)> {
        self.active.par_iter().map(|block| (block.index, block.open_rows())).collect()
    }

    /// The most planes that one pass over the open rows can take.
    pub(super) fn widest_digit(&self) -> u32 {
        self.giants.widest_digit().min(Buckets::widest_digit(self.rows))
    }

    /// Splits every open group by these planes of the open rows. Says whether a row came to stand alone.
    pub(super) fn split(&mut self, planes: &[Planes], flipped: bool) -> bool {
        let (mut start, mut any_single) = (0, false);
        while start < planes[0].count() && self.largest > 1 {
            if is_uniform(planes, start) {
                start += 1;
                continue;
            }
            let end = planes[0].count().min(start + self.widest_digit() as usize);
            let split = self.split_by_digit(Digits { planes, start, end, flipped });
            (start, self.largest) = (end, split.largest);
            any_single |= split.any_single;
        }
        any_single
    }

    fn split_by_digit(&mut self, digits: Digits) -> Split {
        let (blocks, starts) = (&mut self.active, &self.starts);
        let buckets = |open| Buckets::new(self.rows, open, self.bucket_rows, digits.width());
        if self.giants.is_empty() {
            return buckets(self.open).split(blocks, digits, starts, None);
        }
        let (table, giants_left, mut split) = self.giants.split(blocks, digits, starts);
        if table.others > 0 {
            split = split.merge(buckets(table.others).split(blocks, digits, starts, Some(&table)));
        } else {
            blocks.par_iter_mut().enumerate().for_each(|(nth, block)| {
                digits.for_each_tile(nth, |rows, digits| table.apply(&mut block.positions[rows], digits));
            });
        }
        self.giants = Giants::new(self.giants.shift, self.rows, giants_left);
        split
    }

    /// Closes the rows that stand alone, that have a 0 in the plane of `presence`, or whose position is not wanted.
    pub(super) fn close(&mut self, presence: Option<(&[Planes], usize)>, is_wanted: impl Fn(u32) -> bool + Sync) {
        let starts = &self.starts;
        self.active.par_iter_mut().enumerate().for_each(|(nth, block)| {
            let mut stays = match presence.map_or(Plane::Constant(true), |(planes, index)| planes[nth].plane(index)) {
                Plane::Constant(bit) => vec![if bit { u64::MAX } else { 0 }; block.positions.len().div_ceil(64)],
                Plane::Bits(words) => words.to_vec(),
            };
            accelerated(
                #[inline(always)]
                || {
                    for (word, positions) in stays.iter_mut().zip(block.positions.chunks(64)) {
                        let tied = positions.iter().map(|&position| !starts.is_single(position) & is_wanted(position));
                        *word &= (0..).zip(tied).fold(0, |word, (row, bit)| word | u64::from(bit) << row);
                    }
                },
            );
            block.retain_open(&stays);
        });
        self.finished.extend(self.active.extract_if(.., |block| block.positions.is_empty()));
        self.open = self.active.iter().map(|block| block.positions.len()).sum();
    }

    /// Opens all rows again. The caller then closes those that the next field need not read.
    pub(super) fn reopen(&mut self) {
        self.open_all();
        let groups = self.starts.boundaries();
        let spans = (0..self.rows).step_by(1 << self.giants.shift);
        let mut giants: Vec<u32> = spans.map(|position| groups.start(position)).collect();
        giants.dedup();
        giants.retain(|&start| (groups.end(start) - start) >> self.giants.shift > 0);
        self.giants = Giants::new(self.giants.shift, self.rows, giants);
        (self.open, self.largest) = (self.rows as usize, largest_group(&groups, self.rows));
    }

    /// Each block's positions, in table order.
    pub(super) fn into_positions(mut self) -> Vec<Vec<u32>> {
        self.open_all();
        self.active.into_iter().map(|block| block.positions).collect()
    }

    fn open_all(&mut self) {
        self.active.append(&mut self.finished);
        self.active.sort_unstable_by_key(|block| block.index);
        self.active.par_iter_mut().for_each(Block::reopen);
    }
}

fn largest_group(groups: &Boundaries, rows: u32) -> u32 {
    let (mut position, mut largest) = (0, 0);
    while position < rows {
        let end = groups.end(position);
        (position, largest) = (end, largest.max(end - position));
    }
    largest
}
