//! Bit transposition between digits and planes, on the best instructions that this processor has.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;

/// Splits bits `shift..shift + 8` of each digit into eight planes, least significant first.
pub(crate) fn split(digits: &[u32], shift: u32, planes: [&mut [u64]; 8]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = avx2::Avx2::detect() {
        return avx2.split(digits, shift, planes);
    }
    split_with(|tile| portable::split_tile(tile, shift), digits, planes);
}

/// Toggles bits `shift..shift + 8` of each digit by eight planes, least significant first.
pub(crate) fn join(planes: [&[u64]; 8], shift: u32, digits: &mut [u32]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = avx2::Avx2::detect() {
        return avx2.join(planes, shift, digits);
    }
    join_with(portable::join_tile, planes, shift, digits);
}

/// Runs `work` compiled for AVX2, BMI and POPCNT if the processor has them.
///
/// Only code that is inlined gains, so mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn accelerated<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = avx2::Avx2::detect() {
        return avx2.run(work);
    }
    work()
}

#[inline(always)]
fn split_with(split_tile: impl Fn(&[u32; 64]) -> [u64; 8], digits: &[u32], mut planes: [&mut [u64]; 8]) {
    let (tiles, rest) = digits.as_chunks::<64>();
    let mut last = [0; 64];
    last[..rest.len()].copy_from_slice(rest);
    for word in 0..digits.len().div_ceil(64) {
        for (plane, bits) in planes.iter_mut().zip(split_tile(tiles.get(word).unwrap_or(&last))) {
            plane[word] = bits;
        }
    }
}

#[inline(always)]
fn join_with(join_tile: impl Fn([u64; 8]) -> [u8; 64], planes: [&[u64]; 8], shift: u32, digits: &mut [u32]) {
    for (word, tile) in digits.chunks_mut(64).enumerate() {
        let mut words = [0; 8];
        for (bits, plane) in words.iter_mut().zip(planes) {
            *bits = plane[word];
        }
        let bytes = join_tile(words);
        match <&mut [u32; 64]>::try_from(&mut *tile) {
            // A known length lets the loop be unrolled into vector instructions.
            Ok(full) => (0..64).for_each(|row| full[row] ^= u32::from(bytes[row]) << shift),
            Err(_) => tile.iter_mut().zip(bytes).for_each(|(digit, byte)| *digit ^= u32::from(byte) << shift),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn each_case(check: impl Fn(&[u32], u32, &[Vec<u64>; 8])) {
        let mut random = fastrand::Rng::with_seed(1);
        for rows in (0..=200).chain([4095, 4096, 4097]) {
            let digits: Vec<u32> = (0..rows).map(|_| random.u32(..)).collect();
            for shift in [0, 3, 8, 16, 24] {
                let planes = std::array::from_fn(|bit| {
                    let word = |tile: &[u32]| tile.iter().rfold(0, |w, d| w << 1 | u64::from(d >> shift >> bit & 1));
                    digits.chunks(64).map(word).collect()
                });
                check(&digits, shift, &planes);
            }
        }
    }

    #[test]
    fn both_splits_equal_the_bit_by_bit_answer() {
        each_case(|digits, shift, expected| {
            let mut best = expected.clone().map(|plane| vec![!0; plane.len()]);
            let mut twin = best.clone();
            split(digits, shift, best.each_mut().map(Vec::as_mut_slice));
            split_with(|tile| portable::split_tile(tile, shift), digits, twin.each_mut().map(Vec::as_mut_slice));
            assert_eq!((&best, &twin), (expected, expected));
        });
    }

    #[test]
    fn both_joins_restore_the_digits() {
        each_case(|digits, shift, planes| {
            let mut best: Vec<u32> = digits.iter().map(|digit| digit & !(0xFF << shift)).collect();
            let mut twin = best.clone();
            join(planes.each_ref().map(Vec::as_slice), shift, &mut best);
            join_with(portable::join_tile, planes.each_ref().map(Vec::as_slice), shift, &mut twin);
            assert_eq!((&best[..], &twin[..]), (digits, digits));
        });
    }
}
