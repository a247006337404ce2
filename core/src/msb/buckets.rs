//! Splits the many small groups, one cache-sized bucket of neighbouring positions at a time.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rayon::prelude::*;

use super::{Digits, Split, block::Block, giants::Table};
use crate::{
    accelerated,
    batch::{for_each_in_eights, update_in_eights},
    boundaries::Starts,
    consolidation::Slots,
};

/// More would scatter a block's rows over more cache lines than stay near the core.
const MOST_BUCKETS: u32 = 1 << 11;
const SLOTS_PER_ROW: usize = 32;

/// Bucket b takes the groups whose position, shifted right by `shift`, is b.
#[derive(Clone, Copy)]
pub(super) struct Buckets {
    shift: u32,
    count: usize,
}

impl Buckets {
    /// The most planes that fit in 32 bits beside a position within a bucket.
    pub(super) fn widest_digit(rows: u32) -> u32 {
        (32 - bits_for(rows.div_ceil(MOST_BUCKETS))).min(24)
    }

    /// Buckets of about `bucket_rows` of the `open` rows, or fewer if the digit needs the room.
    pub(super) fn new(rows: u32, open: usize, bucket_rows: u32, width: u32) -> Self {
        let wanted = (open as u32 / bucket_rows).clamp(1, MOST_BUCKETS);
        let shift = bits_for(rows.div_ceil(wanted)).min(32 - width);
        Self { shift, count: ((rows - 1) >> shift) as usize + 1 }
    }

    /// Gives all open rows their new positions. Those of giants come from `giants`.
    pub(super) fn split(self, blocks: &mut [Block], digits: Digits, starts: &Starts, giants: Option<&Table>) -> Split {
        blocks.par_iter_mut().enumerate().for_each_init(Vec::new, |buffer, (nth, block)| {
            accelerated(
                #[inline(always)]
                || self.scatter(block, nth, digits, giants, buffer),
            );
        });
        let refine = |refiner: &mut Refiner, bucket: usize| {
            let parts = || {
                let part = |block: &'_ Block| block.offsets[bucket] as usize..block.offsets[bucket + 1] as usize;
                blocks.iter().map(move |block| &block.scratch[part(block)])
            };
            refiner.keys.clear();
            parts().for_each(|part| refiner.keys.extend(part.iter().map(|key| key.load(Relaxed))));
            if refiner.keys.is_empty() {
                return Split::default();
            }
            let split = accelerated(
                #[inline(always)]
                || refiner.refine((bucket << self.shift) as u32, self.shift, digits.width(), starts),
            );
            let mut ranks = &refiner.ranks[..];
            for part in parts() {
                part.iter().zip(ranks).for_each(|(cell, &rank)| cell.store(refiner.groups[rank as usize].0, Relaxed));
                ranks = &ranks[part.len()..];
            }
            split
        };
        let chunk = self.count.div_ceil(4 * rayon::current_num_threads());
        let splits = (0..self.count).into_par_iter().with_min_len(chunk).map_init(Refiner::default, refine);
        let split = splits.reduce(Split::default, Split::merge);
        blocks.par_iter_mut().for_each(|Block { positions, scratch, .. }| {
            let scratch = &scratch[..];
            positions.iter_mut().for_each(|position| *position = scratch[*position as usize].load(Relaxed));
        });
        split
    }

    /// Deals the block's keys into its scratch, and replaces each position by the index at which its key went.
    ///
    /// The rows of giants go to a last bucket that is not refined, with their new positions for keys.
    #[inline(always)]
    fn scatter(self, block: &mut Block, nth: usize, digits: Digits, giants: Option<&Table>, places: &mut Vec<u32>) {
        let (shift, last, width) = (self.shift, self.count as u32, digits.width());
        block.offsets.clear();
        block.offsets.resize(self.count + 2, 0);
        block.scratch.resize_with(block.positions.len(), AtomicU32::default);
        places.resize(block.positions.len(), 0);
        let (positions, offsets, scratch) = (&mut block.positions[..], &mut block.offsets[..], &mut block.scratch[..]);
        // A place is a bucket in its high half, and in its low half the block's rows before this one in that bucket.
        digits.for_each_tile(
            nth,
            #[inline(always)]
            |rows, digits| {
                let (positions, places) = (&mut positions[rows.clone()], &mut places[rows]);
                for ((position, place), &digit) in positions.iter_mut().zip(&mut *places).zip(digits) {
                    let small = (*position >> shift, (*position & !(u32::MAX << shift)) << width | digit);
                    (*place, *position) = giants.map_or(small, |giants| giants.moved_or(*position, digit, last, small));
                }
                update_in_eights(places, |bucket| {
                    let count = &mut offsets[bucket as usize + 1];
                    bucket << 16 | std::mem::replace(count, *count + 1)
                });
            },
        );
        (1..offsets.len()).for_each(|bucket| offsets[bucket] += offsets[bucket - 1]);
        places.iter_mut().for_each(|place| *place = offsets[*place as usize >> 16] + (*place & 0xFFFF));
        for_each_in_eights(places, |row, place| *scratch[place as usize].get_mut() = positions[row]);
        positions.copy_from_slice(places);
    }
}

/// The bits that number `count` things.
fn bits_for(count: u32) -> u32 {
    count.next_power_of_two().ilog2()
}

/// One thread's working memory.
#[derive(Default)]
struct Refiner {
    /// Each row's position within the bucket, followed by its digit.
    keys: Vec<u32>,
    /// Each row's dense rank by key.
    ranks: Vec<u32>,
    /// Each rank's position and number of rows.
    groups: Vec<(u32, u32)>,
    slots: Slots,
}

impl Refiner {
    #[inline(always)]
    fn refine(&mut self, base: u32, position_bits: u32, width: u32, starts: &Starts) -> Split {
        let distinct = self.rank_keys(position_bits + width);
        self.groups.clear();
        self.groups.resize(distinct, (0, 0));
        let (groups, keys) = (&mut self.groups[..], &self.keys[..]);
        for_each_in_eights(&self.ranks, |row, rank| {
            let group = &mut groups[rank as usize];
            *group = (base + (keys[row] >> width), group.1 + 1);
        });
        // The parts of one old group are neighbours, and the next old group starts no earlier than they end.
        let (mut next, mut split) = (0, Split::default());
        for (position, count) in &mut self.groups {
            *position = next.max(*position);
            next = *position + *count;
            split.add_group(*count);
        }
        starts.set_all(self.groups.iter().map(|group| group.0));
        split
    }

    /// Rounds of updation and consolidation from the top of the keys. Returns the number of ranks.
    #[inline(always)]
    fn rank_keys(&mut self, mut bits_left: u32) -> usize {
        let Self { keys, ranks, slots, .. } = self;
        ranks.clear();
        ranks.resize(keys.len(), 0);
        let mut distinct = 1;
        while bits_left > 0 && distinct < keys.len() {
            let width = (keys.len() * SLOTS_PER_ROW / distinct).ilog2().min(bits_left);
            bits_left -= width;
            slots.reset(distinct << width);
            let mask = !(u32::MAX << width);
            ranks.iter_mut().zip(&*keys).for_each(|(rank, key)| *rank = *rank << width | key >> bits_left & mask);
            slots.mark(ranks);
            distinct = slots.consolidate();
            slots.rank(ranks);
        }
        distinct
    }
}
