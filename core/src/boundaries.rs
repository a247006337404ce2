//! Where groups of tied rows start in the order of all rows.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The outcome of a scan. A row's position is the number of rows in the groups before its own.
pub(crate) struct Standings {
    /// For each row set of the selection, each row's position.
    pub positions: Vec<Vec<u32>>,
    pub groups: Boundaries,
    /// `None` if the rows all belong to one partition.
    pub partitions: Option<Boundaries>,
    pub exact: bool,
}

/// One bit for each position, set where a group starts, and one set bit for the end. Threads may share it.
pub(crate) struct Starts(Vec<AtomicU64>);

impl Starts {
    /// One group of all `rows` rows.
    pub(crate) fn new(rows: u32) -> Self {
        let starts = Self((0..=rows / 64).map(|_| AtomicU64::new(0)).collect());
        starts.set_all([0, rows]);
        starts
    }

    /// Sets bits at ascending `positions`, with one atomic write for each word.
    #[inline(always)]
    pub(crate) fn set_all(&self, positions: impl IntoIterator<Item = u32>) {
        let (mut word, mut bits) = (0, 0);
        for position in positions {
            if position / 64 != word {
                self.0[word as usize].fetch_or(bits, Relaxed);
                (word, bits) = (position / 64, 0);
            }
            bits |= 1 << (position % 64);
        }
        self.0[word as usize].fetch_or(bits, Relaxed);
    }

    /// Whether the group at `position` has one row.
    #[inline(always)]
    pub(crate) fn is_single(&self, position: u32) -> bool {
        let next = position + 1;
        self.0[next as usize / 64].load(Relaxed) >> (next % 64) & 1 == 1
    }

    pub(crate) fn boundaries(&self) -> Boundaries {
        let (mut below, mut previous, mut next) = (0, 0, 0);
        let mut cells = Vec::with_capacity(self.0.len());
        for (index, word) in self.0.iter().enumerate() {
            let bits = word.load(Relaxed);
            cells.push(Cell { bits, below, previous, next });
            below += bits.count_ones();
            previous = bits.checked_ilog2().map_or(previous, |bit| index as u32 * 64 + bit);
        }
        for (index, cell) in cells.iter_mut().enumerate().rev() {
            cell.next = next;
            next = if cell.bits == 0 { next } else { index as u32 * 64 + cell.bits.trailing_zeros() };
        }
        Boundaries { cells, count: below - 1 }
    }
}

/// Finished [`Starts`], indexed to answer each question in constant time.
pub(crate) struct Boundaries {
    cells: Vec<Cell>,
    count: u32,
}

struct Cell {
    bits: u64,
    below: u32,
    previous: u32,
    next: u32,
}

impl Boundaries {
    /// The number of groups.
    pub(crate) fn count(&self) -> u32 {
        self.count
    }

    /// The number of groups that start before `position`.
    #[inline(always)]
    pub(crate) fn before(&self, position: u32) -> u32 {
        let cell = &self.cells[position as usize / 64];
        cell.below + (cell.bits & !(u64::MAX << (position % 64))).count_ones()
    }

    /// The start of the group that covers `position`.
    #[inline(always)]
    pub(crate) fn start(&self, position: u32) -> u32 {
        let cell = &self.cells[position as usize / 64];
        let earlier = cell.bits << (63 - position % 64);
        if earlier == 0 { cell.previous } else { position - earlier.leading_zeros() }
    }

    /// The end of the group that covers `position`.
    #[inline(always)]
    pub(crate) fn end(&self, position: u32) -> u32 {
        let cell = &self.cells[position as usize / 64];
        let later = cell.bits >> (position % 64) >> 1;
        if later == 0 { cell.next } else { position + 1 + later.trailing_zeros() }
    }
}
