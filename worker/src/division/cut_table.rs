//! Finds how many cuts a row's head has reached, mostly with one lookup.
//!
//! The table has a slot for each span of heads. A head is compared only with the cuts in its own slot.

use crate::key::PlainHeads;

/// The table has this many slots for each cut, so that few slots hold one.
const SPARE_TABLE_BITS: u32 = 12;
const MOST_TABLE_BITS: u32 = 16;
/// A logarithmic table has this many slots for each doubling of a head.
const DOUBLING_BITS: u32 = 10;

pub(super) struct CutTable {
    /// The heads of the cuts, and then one that no slot holds.
    cuts: Vec<u64>,
    scale: Scale,
    /// For each slot and for the end, the number of cuts in earlier slots.
    cuts_before: Vec<u16>,
}

/// How heads are spread over the slots. A larger head never has an earlier slot.
#[derive(Clone, Copy)]
enum Scale {
    Even {
        shift: u32,
    },
    /// For keys that are mostly small and now and then huge, as counts and amounts are.
    Logarithmic,
}

impl Scale {
    #[inline(always)]
    fn slot(self, head: u64) -> usize {
        match self {
            Self::Even { shift } => (head >> shift) as usize,
            Self::Logarithmic => {
                // A float's bits are its exponent, and then its leading digits.
                let float = (head >> 1) as i64 as f64;
                let bits_above_one = float.to_bits().saturating_sub(1f64.to_bits());
                (bits_above_one >> (f64::MANTISSA_DIGITS - 1 - DOUBLING_BITS)) as usize
            }
        }
    }

    fn slots_taken_by(self, cuts: &[u64]) -> usize {
        cuts.chunk_by(|&a, &b| self.slot(a) == self.slot(b)).count()
    }
}

impl CutTable {
    /// `cuts` are the ascending heads of the cuts.
    pub(super) fn new(cuts: &[u64]) -> Self {
        let table_bits = cuts.len().checked_ilog2().map_or(1, |bits| bits + SPARE_TABLE_BITS).min(MOST_TABLE_BITS);
        let even = Scale::Even { shift: u64::BITS - table_bits };
        let is_skewed = Scale::Logarithmic.slots_taken_by(cuts) > 2 * even.slots_taken_by(cuts);
        Self::with_scale(cuts, if is_skewed { Scale::Logarithmic } else { even })
    }

    fn with_scale(cuts: &[u64], scale: Scale) -> Self {
        let slots = scale.slot(u64::MAX) + 1;
        let mut cuts_before = Vec::with_capacity(slots + 1);
        for (index, &cut) in cuts.iter().enumerate() {
            cuts_before.resize(scale.slot(cut) + 1, index as u16);
        }
        cuts_before.resize(slots + 1, cuts.len() as u16);
        Self { cuts: [cuts, &[u64::MAX]].concat(), scale, cuts_before }
    }

    /// The first 64 bits of the cut at `index`.
    pub(super) fn head_of(&self, index: usize) -> u64 {
        self.cuts[index]
    }

    /// For each of the `heads`, the number of cuts that are not above it.
    pub(super) fn cuts_up_to(&self, heads: PlainHeads) -> Vec<u16> {
        // Each scale gets a loop of its own.
        match self.scale {
            Scale::Even { shift } => self.look_up(heads, Scale::Even { shift }),
            Scale::Logarithmic => self.look_up(heads, Scale::Logarithmic),
        }
    }

    #[inline(always)]
    fn look_up(&self, heads: PlainHeads, scale: Scale) -> Vec<u16> {
        let (cuts, cuts_before) = (&self.cuts[..], &self.cuts_before[..]);
        let mut counts = vec![0; heads.keys.len()];
        for (count, &key) in counts.iter_mut().zip(heads.keys) {
            let head = heads.head(key);
            let slot = scale.slot(head);
            let (end, first) = (cuts_before[slot + 1], cuts_before[slot]);
            *count = match scale {
                Scale::Even { .. } if first == end => first,
                // Frequent keys have cuts of their own, so a branch on whether the slot has one would be a guess.
                Scale::Logarithmic if end - first <= 1 => {
                    end - u16::from((first < end) & (head < cuts[usize::from(first)]))
                }
                _ => first + cuts[first.into()..end.into()].partition_point(|&cut| cut <= head) as u16,
            };
        }
        counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn either_scale_counts_the_cuts_up_to_each_head() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in (0..70).chain([1000]) {
            let mut head = |_| {
                let of_any_size = random.u64(..).unbounded_shr(random.u32(..80));
                if random.u8(..4) == 0 { !of_any_size } else { of_any_size }
            };
            let mut cuts: Vec<u64> = (0..count).map(&mut head).collect();
            cuts.sort_unstable();
            let beside_cuts = cuts.iter().flat_map(|&cut| [cut.wrapping_sub(1), cut, cut.wrapping_add(1)]);
            let heads: Vec<u64> = (0..200).map(&mut head).chain(beside_cuts).collect();
            let expected = heads.iter().map(|head| cuts.iter().filter(|&cut| cut <= head).count() as u16);
            let expected: Vec<u16> = expected.collect();
            for scale in [Scale::Even { shift: 60 }, Scale::Logarithmic] {
                assert_eq!(CutTable::with_scale(&cuts, scale).cuts_up_to(heads[..].into()), expected, "{count} cuts");
            }
        }
    }
}
