//! The groups of tied rows, and how planes split them.

use rayon::prelude::*;

use super::{
    Digits, Split,
    block::{Block, Closed},
    buckets::Buckets,
    giants::Giants,
};
use crate::{
    Planes, RowSet,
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
    giant_shift: u32,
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
            giants: Giants::new(giant_shift, rows, if rows >> giant_shift > 0 { vec![0] } else { Vec::new() }),
            giant_shift,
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
        let (giants, blocks) = (&self.giants, &mut self.active);
        if giants.is_empty() {
            let buckets = Buckets::new(self.rows, self.open, self.bucket_rows, digits.width());
            let split = buckets.split(blocks, digits, &self.starts, |_| true);
            blocks.par_iter_mut().for_each(|Block { positions, open, scratch, offsets, .. }| {
                positions[..*open].iter_mut().for_each(|at| *at = buckets.take(offsets, scratch, *at));
            });
            return split;
        }
        let (table, giants_left, mut split) = giants.split(blocks, digits, &self.starts);
        let buckets = Buckets::new(self.rows, table.others, self.bucket_rows, digits.width());
        if table.others > 0 {
            split = split.merge(buckets.split(blocks, digits, &self.starts, |at| giants.index_of(at).is_none()));
        }
        blocks.par_iter_mut().enumerate().for_each_init(Vec::new, |buffer, (index, block)| {
            let Block { positions, scratch, offsets, .. } = block;
            for (at, &digit) in positions.iter_mut().zip(digits.of(index, buffer)) {
                *at = table.moved(*at, digit).unwrap_or_else(|| buckets.take(offsets, scratch, *at));
            }
        });
        self.giants = Giants::new(self.giant_shift, self.rows, giants_left);
        split
    }

    /// Closes the rows that stand alone, and those that `is_wanted` refuses. It is given the index of the row's
    /// block among the active ones, the row's index among that block's open rows, and its position.
    pub(super) fn close(&mut self, is_wanted: impl Fn(usize, usize, u32) -> bool + Sync) {
        self.active.par_iter_mut().enumerate().for_each_init(Closed::default, |closed, (nth, block)| {
            block.retain_open(closed, |index, at| !self.starts.is_single(at) & is_wanted(nth, index, at));
        });
        self.finished.extend(self.active.extract_if(.., |block| block.open == 0));
        self.open = self.active.iter().map(|block| block.open).sum();
    }

    /// Opens all rows again. The caller then closes those that the next field need not read.
    pub(super) fn reopen(&mut self) {
        self.restore_table_order();
        let groups = self.starts.boundaries();
        let spans = (0..self.rows).step_by(1 << self.giant_shift);
        let mut giants: Vec<u32> = spans.map(|position| groups.start(position)).collect();
        giants.dedup();
        giants.retain(|&start| (groups.end(start) - start) >> self.giant_shift > 0);
        self.giants = Giants::new(self.giant_shift, self.rows, giants);
        (self.open, self.largest) = (self.rows as usize, largest_group(&groups, self.rows));
    }

    /// Each block's positions, in table order.
    pub(super) fn into_positions(mut self) -> Vec<Vec<u32>> {
        self.restore_table_order();
        self.active.into_iter().map(|block| block.positions).collect()
    }

    fn restore_table_order(&mut self) {
        self.active.append(&mut self.finished);
        self.active.sort_unstable_by_key(|block| block.index);
        self.active.par_iter_mut().for_each_init(Vec::new, |buffer, block| block.reopen(buffer));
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
