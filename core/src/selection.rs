//! Some rows of the table.

use crate::RowSet;

/// Row sets with their blocks' indexes, which ascend. No set is empty.
#[derive(Debug, Clone, Default)]
pub(crate) struct Selection {
    pub sets: Vec<(usize, RowSet)>,
    pub rows: u64,
}

impl Selection {
    pub(crate) fn all(block_rows: &[usize]) -> Self {
        let mut all = Self::default();
        all.extend(block_rows.iter().map(|&rows| RowSet::all(rows)).enumerate());
        all
    }

    pub(crate) fn extend(&mut self, sets: impl IntoIterator<Item = (usize, RowSet)>) {
        for (block, set) in sets.into_iter().filter(|(_, set)| set.count() > 0) {
            self.rows += set.count() as u64;
            self.sets.push((block, set));
        }
    }
}
