//! Splits the few groups that are too large for the cache, by counting their rows into a table.

use rayon::prelude::*;

use super::{Digits, Split, block::Block};
use crate::boundaries::Starts;

/// Slots for all giants together. It bounds each thread's table, and so the planes taken at once.
const MOST_SLOTS: usize = 1 << 19;

/// The groups of at least `1 << shift` rows.
pub(super) struct Giants {
    shift: u32,
    /// Their positions, ascending.
    starts: Vec<u32>,
    /// For each span of `1 << shift` positions, the start and index of the one giant that can begin in it.
    spans: Vec<(u32, u32)>,
}

/// The new position for each digit of each giant.
pub(super) struct Table<'a> {
    giants: &'a Giants,
    width: u32,
    positions: Vec<u32>,
    /// The open rows that are in no giant.
    pub others: usize,
}

impl Giants {
    pub(super) fn new(shift: u32, rows: u32, starts: Vec<u32>) -> Self {
        let mut spans = vec![(u32::MAX, 0); (rows >> shift) as usize + 1];
        (0..).zip(&starts).for_each(|(index, &start)| spans[(start >> shift) as usize] = (start, index));
        Self { shift, starts, spans }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.starts.is_empty()
    }

    /// The most planes that one table can take.
    pub(super) fn widest_digit(&self) -> u32 {
        self.starts.len().checked_ilog2().map_or(32, |_| (MOST_SLOTS / self.starts.len()).max(2).ilog2().min(16))
    }

    #[inline(always)]
    pub(super) fn index_of(&self, position: u32) -> Option<u32> {
        let (start, index) = self.spans[(position >> self.shift) as usize];
        (start == position).then_some(index)
    }

    /// Updation and consolidation for the giants. Also returns the starts of the giants that are left.
    pub(super) fn split(&self, blocks: &[Block], digits: Digits, starts: &Starts) -> (Table<'_>, Vec<u32>, Split) {
        let mut table = Table { giants: self, width: digits.width(), positions: Vec::new(), others: 0 };
        let mut counts = table.count(blocks, digits);
        table.others = counts.pop().unwrap_or(0) as usize;
        let (mut left, mut split) = (Vec::new(), Split::default());
        for (&start, counts) in self.starts.iter().zip(counts.chunks_mut(1 << table.width)) {
            let mut position = start;
            starts.set_all(counts.iter_mut().filter(|count| **count > 0).map(|entry| {
                let count = std::mem::replace(entry, position);
                split.add_group(count);
                if count >> self.shift > 0 {
                    left.push(position);
                }
                position += count;
                *entry
            }));
        }
        table.positions = counts;
        (table, left, split)
    }
}

impl Table<'_> {
    /// The rows in each slot, and last the rows in none.
    fn count(&self, blocks: &[Block], digits: Digits) -> Vec<u32> {
        let none = self.giants.starts.len() << self.width;
        let share = blocks.len().div_ceil(rayon::current_num_threads());
        let tables = blocks.par_chunks(share).enumerate().map(|(nth, blocks)| {
            let (mut counts, mut buffer) = (vec![0; none + 1], Vec::new());
            for (index, block) in (nth * share..).zip(blocks) {
                for (&position, &digit) in block.positions.iter().zip(digits.of(index, &mut buffer)) {
                    counts[self.slot(position, digit).unwrap_or(none)] += 1;
                }
            }
            counts
        });
        let add = |mut sum: Vec<u32>, counts: Vec<u32>| {
            sum.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
            sum
        };
        tables.reduce_with(add).unwrap_or_default()
    }

    #[inline(always)]
    fn slot(&self, position: u32, digit: u32) -> Option<usize> {
        self.giants.index_of(position).map(|index| (index << self.width | digit) as usize)
    }

    /// The row's new position, if it was in a giant.
    #[inline(always)]
    pub(super) fn moved(&self, position: u32, digit: u32) -> Option<u32> {
        self.slot(position, digit).map(|slot| self.positions[slot])
    }
}
