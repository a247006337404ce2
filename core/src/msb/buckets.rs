//! Splits the many small groups, one cache-sized bucket of neighbouring positions at a time.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rayon::prelude::*;

use super::{Digits, Split, block::Block};
use crate::{accelerated, boundaries::Starts, consolidation::Slots};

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

    /// Gives the rows that `is_small` accepts their new positions, left in each block's scratch for [`Self::take`].
    pub(super) fn split(
        self,
        blocks: &mut [Block],
        digits: Digits,
        starts: &Starts,
        is_small: impl Fn(u32) -> bool + Sync,
    ) -> Split {
        blocks.par_iter_mut().enumerate().for_each_init(Vec::new, |buffer, (index, block)| {
            self.scatter(block, digits.of(index, buffer), digits.width(), &is_small);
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
        splits.reduce(Split::default, Split::merge)
    }

    /// The new position of the block's next small row. Rows must be taken in the order they were scattered.
    #[inline(always)]
    pub(super) fn take(self, offsets: &mut [u32], scratch: &[AtomicU32], position: u32) -> u32 {
        let next = &mut offsets[(position >> self.shift) as usize];
        *next += 1;
        scratch[*next as usize - 1].load(Relaxed)
    }

    fn scatter(self, block: &mut Block, digits: &[u32], width: u32, is_small: impl Fn(u32) -> bool) {
        let Block { positions, scratch, offsets, .. } = block;
        let positions = &positions[..digits.len()];
        // Giants' rows go to a last bucket that nobody reads, which spares a branch.
        let bucket_of = |position: u32| if is_small(position) { (position >> self.shift) as usize } else { self.count };
        offsets.clear();
        offsets.resize(self.count + 3, 0);
        positions.iter().for_each(|&position| offsets[bucket_of(position) + 2] += 1);
        (2..offsets.len()).for_each(|bucket| offsets[bucket] += offsets[bucket - 1]);
        scratch.resize_with(positions.len(), AtomicU32::default);
        let (cursors, within) = (&mut offsets[1..], !(u32::MAX << self.shift));
        for (&position, &digit) in positions.iter().zip(digits) {
            let next = &mut cursors[bucket_of(position)];
            *scratch[*next as usize].get_mut() = (position & within) << width | digit;
            *next += 1;
        }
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
        for (&key, &rank) in self.keys.iter().zip(&self.ranks) {
            let group = &mut self.groups[rank as usize];
            *group = (base + (key >> width), group.1 + 1);
        }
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
            for (rank, key) in ranks.iter_mut().zip(&*keys) {
                *rank = *rank << width | key >> bits_left & !(u32::MAX << width);
                slots.mark(*rank as usize);
            }
            distinct = slots.consolidate();
            for rank in ranks.iter_mut() {
                *rank = slots.rank(*rank as usize);
            }
        }
        distinct
    }
}
