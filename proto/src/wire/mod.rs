//! Packs the core's planes, rows and numbers into messages, and checks those that a peer sent.

mod planes;
mod ranks;

pub use planes::{pack_planes, pack_rows, unpack_planes, unpack_rows};
pub use ranks::{chunk_checksum, pack_numbers, unpack_numbers};

/// The most planes in one request.
pub const MOST_PLANES: u64 = 1 << 16;
/// The most bits in the answer to one request.
pub const MOST_BITS: u64 = 1 << 23;
