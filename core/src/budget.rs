//! Divides a memory limit among a ranking's arrays.

use crate::{BLOCK_ROWS, Plan, Scan};

/// A row in a window holds its position (4), a copy with its index (6), scratch (4), 40 planes (5) and bitmaps.
const WINDOW_BYTES_PER_ROW: u64 = 20;
/// Outside the window, a row is a bit in the mask of each range that waits its turn.
const WAITING_BITS_PER_ROW: u64 = 6;
const BYTES_PER_BLOCK: u64 = 256;
const SMALLEST_WINDOW: u64 = 4096;
/// Positions within a window are 32-bit.
const LARGEST_WINDOW: u64 = 1 << 31;
/// The most threads that mark an lsb table, each in a copy of its own.
pub(crate) const LSB_MARKERS: usize = 4;

/// Why a ranking is refused before it starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum TooLarge {
    /// The limit is below the least that this ranking can work in.
    #[error("the ranking needs {need} bytes")]
    Memory {
        /// That least, in bytes.
        need: u64,
    },
    /// An lsb scan holds all rows at once, and there are more than it can number.
    #[error("an lsb scan takes at most {LARGEST_WINDOW} rows")]
    LsbRows,
}

/// The sizes that a ranking works in. Tests shrink them, to reach every path with few rows.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Budget {
    /// The most rows that are ranked at once.
    pub window_rows: u64,
    /// The most bytes of planes in one round.
    pub plane_bytes: u64,
    /// Groups of up to this many rows are split within the cache; larger ones are giants.
    pub giant_rows: u32,
    /// The rows of small groups that are split together.
    pub bucket_rows: u32,
}

/// The most bytes that a ranking of `rows` rows holds under `limit`.
pub fn memory_need(rows: u64, limit: u64) -> u64 {
    rows.saturating_mul(WINDOW_BYTES_PER_ROW).saturating_add(1 << 20).min(limit)
}

/// The fewest bytes in which `rows` rows in full blocks can be ranked.
pub fn least_memory(rows: u64) -> u64 {
    waiting_bytes(rows, rows.div_ceil(BLOCK_ROWS as u64)) + SMALLEST_WINDOW * WINDOW_BYTES_PER_ROW
}

fn waiting_bytes(rows: u64, blocks: u64) -> u64 {
    rows / 8 * WAITING_BITS_PER_ROW + blocks * BYTES_PER_BLOCK
}

impl Budget {
    pub(crate) fn new(plan: &Plan, block_rows: &[usize]) -> Result<Self, TooLarge> {
        let rows: u64 = block_rows.iter().map(|&rows| rows as u64).sum();
        let overhead = block_rows.len() as u64 * BYTES_PER_BLOCK;
        let (whole, waiting) = (rows * WINDOW_BYTES_PER_ROW + overhead, waiting_bytes(rows, block_rows.len() as u64));
        let need = match plan.scan {
            Scan::Lsb if rows > LARGEST_WINDOW => return Err(TooLarge::LsbRows),
            Scan::Lsb => whole + (LSB_MARKERS * lsb_slots(rows as usize) / 4) as u64,
            Scan::Msb => whole.min(waiting + SMALLEST_WINDOW * WINDOW_BYTES_PER_ROW),
        };
        if need > plan.memory_limit {
            return Err(TooLarge::Memory { need });
        }
        let (window_rows, spare) = match plan.memory_limit.checked_sub(whole) {
            Some(spare) if rows <= LARGEST_WINDOW => (rows, spare),
            _ => (((plan.memory_limit - waiting) / WINDOW_BYTES_PER_ROW).min(LARGEST_WINDOW), 0),
        };
        Ok(Self {
            window_rows,
            // Spare memory lets text be read in fewer rounds.
            plane_bytes: window_rows * 5 + overhead / 2 + spare.min((3 * rows).max(64 << 20)),
            giant_rows: 1 << 18,
            bucket_rows: 1 << 13,
        })
    }

    /// The most planes that a round may ask of `rows` rows in `blocks` blocks.
    pub(crate) fn planes_that_fit(&self, rows: usize, blocks: usize) -> u64 {
        (self.plane_bytes / (rows / 8 + 16 * blocks).max(1) as u64).max(1)
    }
}

/// Slots in an lsb table. Past 2^26, cache misses cost more than the passes saved.
pub(crate) fn lsb_slots(rows: usize) -> usize {
    (rows * 16).clamp(1 << 12, 1 << 26).max(rows * 2)
}
