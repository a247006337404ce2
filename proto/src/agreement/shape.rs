//! Arithmetic on the sizes of numbers.

use crate::{
    Fault, FaultKind,
    v1::{KeyEvidence, NumberShape},
};

/// The most significant digits in a number that is compared exactly. One long number widens every key.
pub const MAX_DIGITS: u32 = 100;
/// Above the bits and the scale of any number that a worker accepts, and far below overflow.
const MAX_SIZE: u32 = 1 << 17;

impl NumberShape {
    /// The shape of integers below 2^`bits`, and from -2^`bits` if `negative`.
    pub fn of_integers(negative: bool, bits: u32) -> Self {
        Self { negative, scale: 0, bits, digits: digits_for_bits(bits) }
    }

    /// The shape of these numbers times 10^`exponent`.
    #[must_use]
    pub fn times_ten_to(self, exponent: i32) -> Self {
        match self.scale.checked_add_signed(-exponent) {
            Some(scale) => Self { scale, ..self },
            None => Self { scale: 0, bits: self.bits_at(exponent.unsigned_abs()), ..self },
        }
    }

    /// A shape that holds the numbers of both.
    #[must_use]
    pub fn union(self, other: Self) -> Self {
        let scale = self.scale.max(other.scale);
        Self {
            negative: self.negative || other.negative,
            scale,
            bits: self.bits_at(scale).max(other.bits_at(scale)),
            digits: self.digits.max(other.digits),
        }
    }

    /// What `bits` would be at a `scale` that is no smaller than this shape's own.
    pub fn bits_at(self, scale: u32) -> u32 {
        let only_zeros = self.bits == 0 && !self.negative;
        if only_zeros { 0 } else { self.bits + bits_for_digits(scale.saturating_sub(self.scale)) }
    }
}

/// Enough bits for 10^`digits`.
pub(super) fn bits_for_digits(digits: u32) -> u32 {
    (u64::from(digits) * 3_321_929).div_ceil(1_000_000) as u32
}

/// Enough digits for 2^`bits`.
pub(super) fn digits_for_bits(bits: u32) -> u32 {
    (u64::from(bits) * 30_103 / 100_000) as u32 + 1
}

/// Refuses sizes that no worker of ours reports, before any width is computed from them.
pub(super) fn check(evidence: &KeyEvidence) -> Result<(), Fault> {
    let mut shapes = vec![evidence.shape];
    if let Some(cells) = &evidence.cells {
        shapes.extend(cells.numbers.iter().flat_map(|numbers| [numbers.with_point, numbers.with_comma]));
        shapes.extend([cells.dates.and_then(|dates| dates.shape), cells.clocks.and_then(|clocks| clocks.shape)]);
    }
    match shapes.into_iter().flatten().find(|shape| shape.bits.max(shape.scale) > MAX_SIZE || shape.digits > MAX_DIGITS)
    {
        Some(shape) => Err(FaultKind::Protocol.fault(format!("the worker reports impossibly large keys: {shape:?}"))),
        None => Ok(()),
    }
}
