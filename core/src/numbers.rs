//! Ranks packed into as few bits as their spread needs.

use crate::accelerated;

/// One number for each of some rows: a base plus an offset of `bits` bits, packed little-endian.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Numbers {
    /// Added to every offset.
    pub base: u64,
    /// Bits in each offset, 0 to 64.
    pub bits: u32,
    /// The offsets, in [`Numbers::packed_length`] bytes.
    pub offsets: Vec<u8>,
}

impl Numbers {
    /// The same number for every row.
    pub fn constant(base: u64) -> Self {
        Self { base, bits: 0, offsets: Vec::new() }
    }

    /// The bytes that `count` offsets of `bits` bits take.
    pub fn packed_length(count: usize, bits: u32) -> usize {
        (count * bits as usize).div_ceil(8)
    }

    /// Packs `values`.
    pub fn pack(values: &[u64]) -> Self {
        accelerated(
            #[inline(always)]
            || {
                let (base, top) = values.iter().fold((u64::MAX, 0), |(low, high), &v| (v.min(low), v.max(high)));
                if base >= top {
                    return Self::constant(top);
                }
                let bits = (top - base).ilog2() + 1;
                let length = Self::packed_length(values.len(), bits);
                let mut offsets = vec![0; length + 8];
                let (mut pending, mut filled, mut at) = (0u64, 0, 0);
                if bits <= 56 {
                    for value in values {
                        pending |= (value - base) << filled;
                        filled += bits;
                        offsets[at..at + 8].copy_from_slice(&pending.to_le_bytes());
                        (pending, at, filled) = (pending >> (filled & 56), at + filled as usize / 8, filled % 8);
                    }
                    offsets.truncate(length);
                    return Self { base, bits, offsets };
                }
                Self { base, bits: 64, offsets: values.iter().flat_map(|value| (value - base).to_le_bytes()).collect() }
            },
        )
    }

    /// Fills `values` with the numbers from index `first` on.
    pub fn unpack(&self, first: usize, values: &mut [u64]) {
        if self.bits == 0 {
            return values.fill(self.base);
        }
        let (bits, mask) = (self.bits as usize, u64::MAX >> (64 - self.bits));
        // An offset of up to 56 bits lies within the eight bytes from its first; the last few lack eight.
        let roomy = if bits <= 56 { self.offsets.len().saturating_sub(8) * 8 / bits } else { 0 };
        let (quick, slow) = values.split_at_mut(roomy.saturating_sub(first).min(values.len()));
        let first_slow = first + quick.len();
        accelerated(
            #[inline(always)]
            || {
                for (index, value) in (first..).zip(quick) {
                    let word = self.offsets[index * bits / 8..].first_chunk().map_or(0, |&w| u64::from_le_bytes(w));
                    *value = self.base.wrapping_add(word >> (index * bits % 8) & mask);
                }
            },
        );
        for (index, value) in (first_slow..).zip(slow) {
            let bytes = self.offsets[index * bits / 8..].iter().take(9);
            let word = bytes.rfold(0u128, |word, &byte| word << 8 | u128::from(byte));
            *value = self.base.wrapping_add((word >> (index * bits % 8)) as u64 & mask);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_width_survive_packing() {
        let mut random = fastrand::Rng::with_seed(3);
        for bits in 0..=64 {
            for count in [0, 1, 2, 7, 8, 9, 100] {
                let spread = u64::MAX.checked_shr(64 - bits).unwrap_or(0);
                let base = random.u64(..=u64::MAX - spread);
                let values: Vec<u64> = (0..count).map(|_| base + random.u64(..=spread)).collect();
                let numbers = Numbers::pack(&values);
                assert_eq!(numbers.offsets.len(), Numbers::packed_length(count, numbers.bits));
                for first in [0, count / 2] {
                    let mut unpacked = vec![0; count - first];
                    numbers.unpack(first, &mut unpacked);
                    assert_eq!(unpacked, values[first..]);
                }
            }
        }
    }
}
