//! One block's rows during an msb scan.

use std::sync::atomic::AtomicU32;

use crate::{RowSet, for_each_set_bit};

/// A row's position is the number of rows in the groups before its own.
pub(super) struct Block {
    /// The block's index in the table.
    pub index: usize,
    /// The positions of the open rows: those that are tied, and wanted in the next round.
    pub positions: Vec<u32>,
    /// The open rows of small groups, by bucket. Buckets are refined in parallel, each in its own part.
    pub scratch: Vec<AtomicU32>,
    /// Where each bucket starts in `scratch`, and where the last one ends.
    pub offsets: Vec<u32>,
    selected: RowSet,
    /// `None` while all rows are open.
    narrowed: Option<Narrowed>,
}

struct Narrowed {
    /// The positions of all selected rows. Those of the open ones are out of date.
    all: Vec<u32>,
    /// Each open row's index in `all`.
    open: Vec<u16>,
}

impl Block {
    pub(super) fn new((index, selected): &(usize, RowSet)) -> Self {
        let (positions, scratch, offsets) = (vec![0; selected.count()], Vec::new(), Vec::new());
        Self { index: *index, positions, scratch, offsets, selected: selected.clone(), narrowed: None }
    }

    pub(super) fn open_rows(&self) -> RowSet {
        match &self.narrowed {
            None => self.selected.clone(),
            Some(narrowed) => self.selected.pick(&narrowed.open),
        }
    }

    /// Keeps open only the rows whose bit in `stays` is set.
    pub(super) fn retain_open(&mut self, stays: &[u64]) {
        let count = stays.iter().map(|word| word.count_ones() as usize).sum();
        if count == self.positions.len() {
            return;
        }
        self.scratch = Vec::new();
        let (mut positions, mut open) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for_each_set_bit(stays, |index| {
            positions.push(self.positions[index]);
            open.push(self.narrowed.as_ref().map_or(index as u16, |narrowed| narrowed.open[index]));
        });
        self.reopen();
        self.narrowed = Some(Narrowed { all: std::mem::replace(&mut self.positions, positions), open });
    }

    /// Makes all rows open.
    pub(super) fn reopen(&mut self) {
        if let Some(Narrowed { mut all, open }) = self.narrowed.take() {
            open.iter().zip(&self.positions).for_each(|(&index, &position)| all[usize::from(index)] = position);
            self.positions = all;
        }
    }
}
