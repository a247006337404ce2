//! Chooses the delimiter and the table's first row together, since each is the best evidence for the other.

use super::{
    sample::{self, Row},
    split::Dialect,
};

/// The delimiters that are tried. Of two that fit equally well the later wins: commas also occur inside numbers.
pub const DELIMITERS: [u8; 4] = *b",|;\t";

/// One way to read the start of a file.
pub struct Reading {
    pub dialect: Dialect,
    /// Not empty.
    pub rows: Vec<Row>,
    /// The table's first row. Those above it are titles.
    pub first: usize,
    /// How many wanted columns that row names.
    pub names: usize,
}

/// The best reading of `text` among `dialects`; `None` if it has no rows. `wanted` are folded column names.
pub fn choose(text: &[u8], dialects: &[Dialect], wanted: &[String], allow_titles: bool) -> Option<Reading> {
    let read = |&dialect: &Dialect| {
        let rows = sample::rows(text, dialect);
        let first = if allow_titles { first_row(text, &rows, wanted) } else { 0 };
        let names = rows.get(first)?.names(wanted);
        Some(Reading { dialect, rows, first, names })
    };
    dialects.iter().filter_map(read).max_by_key(|reading| {
        let width = reading.first_row().cells.len();
        let agreement = reading.first_row().agreement(reading.body()).unwrap_or(100);
        (reading.names > 0, width > 1 && agreement >= 50, width.min(2), reading.names, agreement)
    })
}

impl Reading {
    pub fn first_row(&self) -> &Row {
        &self.rows[self.first]
    }

    /// The rows after the first.
    pub fn body(&self) -> &[Row] {
        &self.rows[self.first + 1..]
    }
}

/// Where the table starts. Skipping a row of data would give wrong ranks, so every doubt goes to the earlier row.
fn first_row(text: &[u8], rows: &[Row], wanted: &[String]) -> usize {
    let heads_a_table = |&at: &usize| {
        let row = &rows[at];
        row.cells.len() > 1 && !row.has_figures() && row.agreement(&rows[at + 1..]).is_some_and(|share| share >= 90)
    };
    let mut naming = (0..rows.len()).filter(|&at| rows[at].names(wanted) > 0 && only_titles_above(text, rows, at));
    match naming.next() {
        // A title or a line of export details may itself hold a column's name.
        Some(at) if rows[at].agreement(&rows[at + 1..]).is_some_and(|share| share < 50) => {
            naming.find(heads_a_table).unwrap_or(at)
        }
        Some(at) if rows[at].filled().count() == 1 => {
            naming.find(|later| rows[*later].filled().count() > 1 && heads_a_table(later)).unwrap_or(at)
        }
        Some(at) => at,
        // No name helps, so only lines of one cell pass for titles.
        None if rows.first().is_some_and(Row::is_all_figures) => 0,
        None => rows.iter().position(|row| row.filled().count() > 1).filter(heads_a_table).unwrap_or(0),
    }
}

/// Whether each row above `at` says less than it does, starts with `#`, or is set apart by a blank line.
fn only_titles_above(text: &[u8], rows: &[Row], at: usize) -> bool {
    let is_title = |row: &Row| row.filled().count() < rows[at].filled().count() || text[row.bytes.start] == b'#';
    let gap = rows[..=at].iter().rposition(|row| row.follows_blank).unwrap_or(0);
    // Above the gap stands a table of its own, if its rows and this one are alike.
    let is_like_data = |row: &Row| rows[at].has_figures() && row.cells.len() == rows[at].cells.len() && !is_title(row);
    rows[gap..at].iter().all(is_title) && !rows[..gap].iter().any(is_like_data)
}
