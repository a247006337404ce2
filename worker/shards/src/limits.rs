//! Bounds on what a file may hold, so that a damaged one is refused before it fills memory.

/// The longest cell of a text file, in bytes.
pub const CELL_BYTES: usize = 16 << 20;
/// The longest row of a text file, in bytes.
pub const LINE_BYTES: usize = 64 << 20;
/// The most columns in a shard.
pub const COLUMNS: usize = 100_000;
/// The most objects and arrays that may enclose a JSON value.
pub const JSON_DEPTH: usize = 128;
