//! One block's rows during an msb scan.

use std::sync::atomic::AtomicU32;

use crate::RowSet;

/// The open rows stand first, in table order, so that they line up with their planes.
pub(super) struct Block {
    /// The block's index in the table.
    pub index: usize,
    /// Each row's position: the rows in the groups before its own.
    pub positions: Vec<u32>,
    /// How many rows are open: tied, and wanted in the next round.
    pub open: usize,
    /// The open rows of small groups, by bucket. Buckets are refined in parallel, each in its own part.
    pub scratch: Vec<AtomicU32>,
    /// Where each bucket starts in `scratch`, and where the last one ends.
    pub offsets: Vec<u32>,
    selected: RowSet,
    /// The row that each position belongs to. Empty while they are in table order.
    rows: Vec<u16>,
}

/// Room for the rows that a block closes.
#[derive(Default)]
pub(super) struct Closed {
    positions: Vec<u32>,
    rows: Vec<u16>,
}

impl Block {
    pub(super) fn new((index, selected): &(usize, RowSet)) -> Self {
        let open = selected.count();
        let (scratch, offsets, rows) = Default::default();
        Self { index: *index, positions: vec![0; open], open, scratch, offsets, selected: selected.clone(), rows }
    }

    pub(super) fn open_rows(&self) -> RowSet {
        if self.rows.is_empty() {
            return self.selected.clone();
        }
        RowSet::from_list(self.selected.block_rows(), &self.rows[..self.open])
    }

    /// Keeps open only the rows that `stays` accepts, given their index among the open rows and their position.
    #[inline(always)]
    pub(super) fn retain_open(&mut self, closed: &mut Closed, stays: impl Fn(usize, u32) -> bool) {
        let Some(first) = (0..self.open).find(|&index| !stays(index, self.positions[index])) else { return };
        if self.rows.is_empty() {
            self.rows = self.selected.to_list();
        }
        let (positions, rows) = (&mut self.positions[..self.open], &mut self.rows[..self.open]);
        closed.positions.resize(closed.positions.len().max(self.open), 0);
        closed.rows.resize(closed.positions.len(), 0);
        let mut kept = first;
        // Each row is written to both sides, which spares a branch that could not be predicted.
        for index in first..self.open {
            let (position, row) = (positions[index], rows[index]);
            (closed.positions[index - kept], closed.rows[index - kept]) = (position, row);
            (positions[kept], rows[kept]) = (position, row);
            kept += usize::from(stays(index, position));
        }
        positions[kept..].copy_from_slice(&closed.positions[..self.open - kept]);
        rows[kept..].copy_from_slice(&closed.rows[..self.open - kept]);
        self.open = kept;
    }

    /// Puts the rows back in table order, all of them open.
    pub(super) fn reopen(&mut self, by_row: &mut Vec<u32>) {
        self.open = self.positions.len();
        let rows = std::mem::take(&mut self.rows);
        if rows.is_empty() {
            return;
        }
        by_row.resize(self.selected.block_rows(), 0);
        rows.iter().zip(&self.positions).for_each(|(&row, &position)| by_row[usize::from(row)] = position);
        if self.selected.is_all() {
            return self.positions.copy_from_slice(by_row);
        }
        self.positions.clear();
        self.selected.for_each(|row| self.positions.push(by_row[row]));
    }
}
