//! Splits the few groups that are too large for the cache, by counting their rows into a table.

use std::hint::select_unpredictable;

use rayon::prelude::*;

use super::{Digits, Split, block::Block};
use crate::{batch::for_each_in_eights, boundaries::Starts};

/// Slots for all giants together. It bounds each thread's table, and so the planes taken at once.
const MOST_SLOTS: usize = 1 << 19;

/// The groups of at least `1 << shift` rows.
pub(super) struct Giants {
    pub shift: u32,
    /// Their positions, ascending.
    starts: Vec<u32>,
    /// For each span of `1 << shift` positions, the start and index of the one giant that can begin in it.
    spans: Vec<(u32, u32)>,
    /// All rows are in one giant, as at the start, so a row's position need not be looked at.
    is_whole: bool,
}

/// The new position for each digit of each giant.
pub(super) struct Table<'a> {
    giants: &'a Giants,
    width: u32,
    positions: Vec<u32>,
    /// The last slot, which takes the rows that are in no giant.
    no_slot: u32,
    /// The open rows that are in no giant.
    pub others: usize,
}

impl Giants {
    pub(super) fn new(shift: u32, rows: u32, starts: Vec<u32>) -> Self {
        let mut spans = vec![(u32::MAX, 0); (rows >> shift) as usize + 1];
        (0..).zip(&starts).for_each(|(index, &start)| spans[(start >> shift) as usize] = (start, index));
        Self { shift, starts, spans, is_whole: false }
    }

    /// The giant, if it is one, that all `rows` rows start in.
    pub(super) fn of_all(shift: u32, rows: u32) -> Self {
        let is_whole = rows >> shift > 0;
        Self { is_whole, ..Self::new(shift, rows, if is_whole { vec![0] } else { Vec::new() }) }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.starts.is_empty()
    }

    /// The most planes that one table can take.
    pub(super) fn widest_digit(&self) -> u32 {
        MOST_SLOTS.checked_div(self.starts.len()).map_or(32, |slots| slots.max(2).ilog2().min(16))
    }

    /// Updation and consolidation for the giants. Also returns the starts of the giants that are left.
    pub(super) fn split(&self, blocks: &[Block], digits: Digits, starts: &Starts) -> (Table<'_>, Vec<u32>, Split) {
        let (width, no_slot) = (digits.width(), (self.starts.len() as u32) << digits.width());
        let mut table = Table { giants: self, width, positions: Vec::new(), no_slot, others: 0 };
        let mut counts = table.count(blocks, digits);
        table.others = counts[no_slot as usize] as usize;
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
    /// The rows in each slot.
    fn count(&self, blocks: &[Block], digits: Digits) -> Vec<u32> {
        let share = blocks.len().div_ceil(rayon::current_num_threads());
        let tables = blocks.par_chunks(share).enumerate().map(|(nth, blocks)| {
            let (mut counts, mut slots) = (vec![0; self.no_slot as usize + 1], Vec::new());
            for (nth, block) in (nth * share..).zip(blocks) {
                digits.for_each_tile(nth, |rows, digits| {
                    self.tally(&block.positions[rows], digits, &mut counts, &mut slots)
                });
            }
            counts
        });
        let add = |mut sum: Vec<u32>, counts: Vec<u32>| {
            sum.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
            sum
        };
        tables.reduce_with(add).unwrap_or_default()
    }

    fn tally(&self, positions: &[u32], digits: &[u32], counts: &mut [u32], slots: &mut Vec<u32>) {
        if !self.giants.is_whole {
            slots.clear();
            slots.extend(positions.iter().zip(digits).map(|(&position, &digit)| self.slot(position, digit)));
        }
        for_each_in_eights(if self.giants.is_whole { digits } else { slots }, |_, slot| counts[slot as usize] += 1);
    }

    /// Gives rows their new positions, if all of them are in giants.
    pub(super) fn apply(&self, positions: &mut [u32], digits: &[u32]) {
        let (rows, moved) = (positions.iter_mut().zip(digits), &self.positions[..]);
        match self.giants.is_whole {
            true => rows.for_each(|(position, &digit)| *position = moved[digit as usize]),
            false => rows.for_each(|(position, &digit)| *position = moved[self.slot(*position, digit) as usize]),
        }
    }

    /// `tag` and the row's new position if it is in a giant, or else `otherwise`.
    #[inline(always)]
    pub(super) fn moved_or(&self, position: u32, digit: u32, tag: u32, otherwise: (u32, u32)) -> (u32, u32) {
        let slot = self.slot(position, digit);
        select_unpredictable(slot == self.no_slot, otherwise, (tag, self.positions[slot as usize]))
    }

    #[inline(always)]
    fn slot(&self, position: u32, digit: u32) -> u32 {
        let (start, index) = self.giants.spans[(position >> self.giants.shift) as usize];
        select_unpredictable(start == position, index << self.width | digit, self.no_slot)
    }
}
