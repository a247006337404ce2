//! Encodes key columns into order-preserving bits.

mod column;
mod encoded;

pub use column::{Cells, Column};
pub use encoded::{KeyPart, KeyValues};
