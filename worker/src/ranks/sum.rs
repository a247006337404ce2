//! The sum of a row's ranks, as a key: the paper's multi-criteria ranking, with no join.

use std::ops::Range;

use arrow_buffer::NullBuffer;
use num_bigint::BigUint;
use rayon::prelude::*;
use sonik_core::BLOCK_ROWS;
use sonik_keys::{KeyPart, KeyValues};

use super::{Number, Ranking};
use crate::key::Key;

/// The key that `CombineRequest` defines, for a shard of `rows` rows.
pub(crate) fn sum_key(rankings: &[Ranking], rows: u64, cross_multiply: bool) -> Key {
    let width = if cross_multiply { 8 * (rankings.len() + 1) } else { 8 };
    let starts: Vec<u64> = (0..rows).step_by(BLOCK_ROWS).collect();
    let parts =
        starts.into_par_iter().map(|start| sum_part(rankings, start..rows.min(start + BLOCK_ROWS as u64), width));
    Key::new(parts.collect(), width)
}

fn sum_part(rankings: &[Ranking], rows: Range<u64>, width: usize) -> KeyPart {
    let all =
        |which| rankings.iter().map(|ranking| ranking.numbers(which, rows.clone())).unzip::<_, _, Vec<_>, Vec<_>>();
    let ((tops, given), count) = (all(Number::Numerator), (rows.end - rows.start) as usize);
    let present = given.into_iter().fold(None, |all, given| NullBuffer::union(all.as_ref(), given.as_ref()));
    if width == 8 {
        let sums = (0..count).map(|row| tops.iter().fold(0u64, |sum, tops| sum.wrapping_add(tops[row])));
        return KeyPart { values: KeyValues::Narrow(sums.collect()), present };
    }
    // Adding the fractions as floats would split sums that are equal, and tie some that are not.
    let (bottoms, mut bytes) = (all(Number::Denominator).0, vec![0; count * width]);
    for (row, key) in bytes.chunks_mut(width).enumerate() {
        let add = |(sum, product): (BigUint, BigUint), (tops, bottoms): (&Vec<u64>, &Vec<u64>)| {
            (sum * bottoms[row] + &product * tops[row], product * bottoms[row])
        };
        let (sum, _) = tops.iter().zip(&bottoms).fold((BigUint::ZERO, BigUint::from(1u8)), add);
        key.iter_mut().rev().zip(sum.to_bytes_le()).for_each(|(byte, digit)| *byte = digit);
    }
    KeyPart { values: KeyValues::Wide { width, bytes: bytes.into() }, present }
}
