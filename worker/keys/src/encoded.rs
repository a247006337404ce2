//! Keys whose unsigned order is their values' order.

use arrow_array::BinaryArray;
use arrow_buffer::{Buffer, NullBuffer, ScalarBuffer};

/// Consecutive rows of an encoded key column.
#[derive(Debug, Clone)]
pub struct KeyPart {
    /// One key for each row. That of a missing row is arbitrary.
    pub values: KeyValues,
    /// Which rows have a key; `None` if all do.
    pub present: Option<NullBuffer>,
}

/// Encoded keys, in the form that their agreed width calls for.
#[derive(Debug, Clone)]
pub enum KeyValues {
    /// For a width of 8 bytes.
    Narrow(ScalarBuffer<u64>),
    /// For greater widths.
    Wide {
        /// Bytes in each key.
        width: usize,
        /// The keys, big-endian, one after another.
        bytes: Buffer,
    },
    /// For width 0. Keys compare by their bytes, and a key sorts before those that extend it.
    Varying(BinaryArray),
}
