//! Finds which range each row is in. Rows are compared with cuts, and never with each other.

use sonik_core::{Cut, Prefix};
use sonik_keys::KeyPart;

use super::cut_table::CutTable;
use crate::key::{Field, Heads, PlainHeads};

pub(super) struct Classifier {
    /// Each with the index of its key among those that are loaded.
    fields: Vec<(usize, Field)>,
    cuts: Vec<Cut>,
    table: CutTable,
    /// The bits in the longest cut.
    longest: u64,
}

impl Classifier {
    pub(super) fn new(fields: Vec<(usize, Field)>, cuts: Vec<Cut>) -> Self {
        let cut_heads: Vec<u64> = cuts.iter().map(|cut| cut.bits(0, 64)).collect();
        let table = CutTable::new(&cut_heads);
        let longest = cuts.iter().map(Cut::length).max().unwrap_or(0);
        Self { fields, cuts, table, longest }
    }

    /// The range of each of the `rows` rows, given one part of each key.
    pub(super) fn ranges(&self, parts: &[KeyPart], rows: usize) -> Vec<u16> {
        if self.cuts.is_empty() {
            return vec![0; rows];
        }
        // Often the first field decides alone, and then no head need be stored.
        let (key, first) = &self.fields[0];
        if first.least_planes() >= self.longest
            && let Some(heads) = first.plain_heads(&parts[*key])
        {
            return self.table.cuts_up_to(heads);
        }
        let heads = self.heads(parts, rows);
        let mut ranges = self.table.cuts_up_to(PlainHeads::from(&heads[..]));
        if self.longest > 64 {
            self.settle_long_cuts(parts, &heads, &mut ranges);
        }
        ranges
    }

    fn heads(&self, parts: &[KeyPart], rows: usize) -> Vec<u64> {
        let (mut heads, mut least_filled) = (Heads::new(rows), 0);
        for (key, field) in &self.fields {
            if least_filled >= self.longest.min(64) {
                break;
            }
            heads.append(field, &parts[*key]);
            least_filled += field.least_planes();
        }
        heads.words
    }

    /// Compares in full the rows that have the same head as a longer cut.
    fn settle_long_cuts(&self, parts: &[KeyPart], heads: &[u64], ranges: &mut [u16]) {
        let mut key = Prefix::default();
        for (row, (&head, range)) in heads.iter().zip(ranges).enumerate() {
            let Some(last) = usize::from(*range).checked_sub(1) else { continue };
            if self.table.head_of(last) != head || self.cuts[last].bytes().len() <= 8 {
                continue;
            }
            key.clear();
            for (index, field) in &self.fields {
                field.spell(&parts[*index], row, self.longest, &mut key);
            }
            *range = self.cuts[..=last].partition_point(|cut| key.is_above(cut)) as u16;
        }
    }
}
