//! An exact number. Every value but text passes through one, unless a faster path takes it.

use num_bigint::BigUint;
use sonik_proto::v1::NumberShape;

/// 10^0 to 10^19.
pub(crate) const POWERS_OF_TEN: [u64; 20] = {
    let (mut powers, mut index) = ([1; 20], 1);
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Number {
    Decimal(Decimal),
    /// Any float, NaN and the infinities included.
    Float(f64),
}

/// ±`mantissa` × 10^`exponent`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Decimal {
    pub negative: bool,
    pub mantissa: Mantissa,
    pub exponent: i32,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Mantissa {
    Short(u128),
    /// More digits than `Short` holds. Neither the first nor the last is 0.
    Long(String),
}

impl Number {
    /// `value` × 10^`exponent`.
    pub(crate) fn scaled(value: i128, exponent: i32) -> Self {
        Self::Decimal(Decimal { negative: value < 0, mantissa: Mantissa::Short(value.unsigned_abs()), exponent })
    }
}

impl Decimal {
    /// From any number of ASCII `digits`.
    pub(crate) fn from_digits(negative: bool, digits: &str, exponent: i32) -> Self {
        let leading = digits.trim_end_matches('0');
        let exponent = exponent.saturating_add(i32::try_from(digits.len() - leading.len()).unwrap_or(i32::MAX));
        match leading.trim_start_matches('0') {
            "" => Self { negative: false, mantissa: Mantissa::Short(0), exponent: 0 },
            digits => {
                let mantissa = digits.parse().map_or_else(|_| Mantissa::Long(digits.to_owned()), Mantissa::Short);
                Self { negative, mantissa, exponent }
            }
        }
    }

    /// The exact value of a finite float.
    pub(crate) fn exactly(float: f64) -> Self {
        let (fraction, biased) = (float.to_bits() & ((1 << 52) - 1), (float.abs().to_bits() >> 52) as i32);
        let (mantissa, power) = if biased == 0 { (fraction, -1074) } else { (fraction | 1 << 52, biased - 1075) };
        // m × 2^-p is m × 5^p × 10^-p.
        let digits = BigUint::from(if power < 0 { 5u8 } else { 2 }).pow(power.unsigned_abs()) * mantissa;
        Self::from_digits(float < 0.0, &digits.to_string(), power.min(0))
    }

    /// The shortest decimal that rounds to a finite float.
    pub(crate) fn shortest(float: f64) -> Option<Self> {
        // Of two that are equally near, Ryū takes the even one, as Python and most writers do. `std` does not.
        let mut buffer = ryu::Buffer::new();
        let text = buffer.format_finite(float.abs());
        let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let exponent = exponent.parse::<i32>().ok()? - fraction.len() as i32;
        Some(Self::from_digits(float < 0.0, &[whole, fraction].concat(), exponent))
    }

    /// The nearest float.
    pub(crate) fn rounded(&self) -> Option<f64> {
        let power = POWERS_OF_TEN.get(self.exponent.unsigned_abs() as usize).map(|&power| power as f64);
        let magnitude = match (&self.mantissa, power) {
            // Both operands are exact, so the one operation rounds correctly.
            (&Mantissa::Short(short), Some(power)) if short < 1 << f64::MANTISSA_DIGITS => {
                let short = short as u64 as f64;
                if self.exponent < 0 { short / power } else { short * power }
            }
            _ => format!("{}e{}", self.mantissa.to_digits(), self.exponent).parse().ok()?,
        };
        Some(if self.negative { -magnitude } else { magnitude })
    }

    /// The power of ten of the first digit.
    pub(crate) fn leading_exponent(&self) -> i64 {
        i64::from(self.exponent) + i64::from(self.mantissa.digits()) - 1
    }

    pub(crate) fn shape(&self) -> NumberShape {
        let digits = self.mantissa.digits();
        let bits = match self.mantissa {
            Mantissa::Short(0) => return NumberShape::default(),
            Mantissa::Short(short) => short.ilog2() + 1,
            Mantissa::Long(_) => digits * 10 / 3 + 1,
        };
        NumberShape { negative: self.negative, scale: 0, bits, digits }.times_ten_to(self.exponent)
    }
}

impl Mantissa {
    pub(crate) fn digits(&self) -> u32 {
        match self {
            Self::Short(short) => short.checked_ilog10().unwrap_or(0) + 1,
            Self::Long(digits) => u32::try_from(digits.len()).unwrap_or(u32::MAX),
        }
    }

    pub(crate) fn to_digits(&self) -> String {
        match self {
            Self::Short(short) => short.to_string(),
            Self::Long(digits) => digits.clone(),
        }
    }
}
