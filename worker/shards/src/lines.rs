//! Renders result rows as delimited text.

use std::{borrow::Cow, ops::Range};

use arrow_array::{
    Array, ArrayRef, Float64Array, Int64Array,
    cast::AsArray,
    types::{Float64Type, Int64Type},
};
use arrow_buffer::BooleanBuffer;
use sonik_proto::Fault;

use crate::{
    NewColumns,
    new_columns::batches,
    table::{Sink, map_in_order},
};

/// How rows are written.
#[derive(Clone)]
pub struct LineFormat {
    pub delimiter: u8,
    pub quote: u8,
    pub line_end: &'static str,
    pub escape_formulas: bool,
    /// What stands before the new columns. Empty for ranks alone.
    pub slots: Vec<Slot>,
}

/// Where an output cell comes from.
#[derive(Clone, PartialEq, Eq)]
pub enum Slot {
    /// The file's column of this index.
    Own(usize),
    /// The same text in every row.
    Fixed(String),
}

/// The rendering of a range of input rows.
pub struct Lines {
    pub rows: Range<u64>,
    pub text: Vec<u8>,
    /// Where each row's text ends. A row that is not output has none.
    pub ends: Vec<usize>,
}

impl LineFormat {
    /// The header line for the columns `own` and the new ones.
    pub fn header(&self, own: &[String], new: &dyn NewColumns) -> Vec<u8> {
        let (mut line, fields) = (Vec::new(), new.fields());
        for name in own.iter().chain(fields.iter().map(|field| field.name())) {
            self.push_cell(&mut line, name.as_bytes());
            line.push(self.delimiter);
        }
        line.pop();
        line.extend_from_slice(self.line_end.as_bytes());
        line
    }

    /// Renders the new columns alone.
    pub fn render_ranks(&self, rows: u64, new: &dyn NewColumns, sink: Sink<Lines>) -> Result<(), Fault> {
        let render = |rows: Range<u64>| {
            let mut lines = LineWriter::new(self, new, rows.clone(), 0);
            rows.for_each(|_| lines.push_cells(|_| Cow::Borrowed(b"")));
            Ok(lines.finish())
        };
        map_in_order(batches(0..rows).into_iter().map(Ok), render, sink)
    }

    fn push_cell(&self, line: &mut Vec<u8>, cell: &[u8]) {
        let guard: &[u8] = if self.escape_formulas && is_formula(cell) { b"'" } else { b"" };
        let is_special = |&byte: &u8| byte == self.delimiter || byte == self.quote || byte == b'\n' || byte == b'\r';
        if !guard.iter().any(is_special) && !cell.iter().any(is_special) {
            line.extend_from_slice(guard);
            line.extend_from_slice(cell);
            return;
        }
        line.push(self.quote);
        for &byte in guard.iter().chain(cell) {
            if byte == self.quote {
                line.push(byte);
            }
            line.push(byte);
        }
        line.push(self.quote);
    }
}

/// Whether a spreadsheet might run `cell`. A signed number is left alone.
fn is_formula(cell: &[u8]) -> bool {
    let is_number = |digits: &[u8]| {
        let in_number = |byte: &u8| byte.is_ascii_digit() || b".,% ".contains(byte);
        digits.iter().all(in_number) || str::from_utf8(digits).is_ok_and(|text| text.parse::<f64>().is_ok())
    };
    match cell.trim_ascii_start() {
        [b'=' | b'@', ..] => true,
        [b'+' | b'-', rest @ ..] => !is_number(rest),
        _ => matches!(cell.first(), Some(b'\t' | b'\r')),
    }
}

/// A new column's values for a range of rows.
pub enum Numbers {
    Whole(Int64Array),
    Fractional(Float64Array),
}

impl Numbers {
    pub fn of(array: &ArrayRef) -> Self {
        match array.as_primitive_opt::<Int64Type>() {
            Some(whole) => Self::Whole(whole.clone()),
            None => Self::Fractional(array.as_primitive::<Float64Type>().clone()),
        }
    }

    /// Appends a value in the shortest form that reads back exactly, or `missing`.
    #[inline]
    pub fn push(&self, text: &mut Vec<u8>, row: usize, missing: &[u8]) {
        match self {
            Self::Whole(array) if array.is_valid(row) => {
                text.extend_from_slice(itoa::Buffer::new().format(array.value(row)).as_bytes());
            }
            Self::Fractional(array) if array.is_valid(row) => {
                text.extend_from_slice(ryu::Buffer::new().format(array.value(row)).as_bytes());
            }
            _ => text.extend_from_slice(missing),
        }
    }
}

/// Builds [`Lines`]. It is given every row of its range in turn, and leaves out those that are not kept.
pub struct LineWriter<'a> {
    format: &'a LineFormat,
    numbers: Vec<Numbers>,
    keep: Option<BooleanBuffer>,
    /// A missing rank. Alone on its line it is quoted, since readers drop blank lines.
    missing: Vec<u8>,
    lines: Lines,
}

impl<'a> LineWriter<'a> {
    /// `own_bytes` is about how long the rows are without the new columns.
    pub fn new(format: &'a LineFormat, new: &dyn NewColumns, rows: Range<u64>, own_bytes: usize) -> Self {
        let numbers: Vec<_> = new.arrays(rows.clone()).iter().map(Numbers::of).collect();
        let missing = if format.slots.len() + numbers.len() == 1 { vec![format.quote; 2] } else { Vec::new() };
        let count = (rows.end - rows.start) as usize;
        let text = Vec::with_capacity(own_bytes + count * numbers.len() * 12);
        let keep = new.keep(rows.clone());
        Self { format, numbers, keep, missing, lines: Lines { rows, text, ends: Vec::with_capacity(count) } }
    }

    /// Adds a row whose slots are already written as the format wants them.
    #[inline]
    pub fn push_verbatim(&mut self, cells: &[u8]) {
        self.push(|text, format| {
            text.extend_from_slice(cells);
            text.push(format.delimiter);
        });
    }

    /// Adds a row, given the content of each of the file's cells.
    pub fn push_cells<'c>(&mut self, mut cell: impl FnMut(usize) -> Cow<'c, [u8]>) {
        self.push(|text, format| {
            for slot in &format.slots {
                match slot {
                    Slot::Own(column) => format.push_cell(text, &cell(*column)),
                    Slot::Fixed(value) => format.push_cell(text, value.as_bytes()),
                }
                text.push(format.delimiter);
            }
        });
    }

    #[inline]
    fn push(&mut self, own_cells: impl FnOnce(&mut Vec<u8>, &LineFormat)) {
        let is_kept = self.keeps_next();
        let (row, text) = (self.lines.ends.len(), &mut self.lines.text);
        if is_kept {
            own_cells(text, self.format);
            for numbers in &self.numbers {
                numbers.push(text, row, &self.missing);
                text.push(self.format.delimiter);
            }
            text.pop();
            self.format.line_end.bytes().for_each(|byte| text.push(byte));
        }
        self.lines.ends.push(text.len());
    }

    /// Whether the row to be added next is output.
    #[inline]
    pub fn keeps_next(&self) -> bool {
        self.keep.as_ref().is_none_or(|keep| keep.value(self.lines.ends.len()))
    }

    /// Whether every row of the range has been added.
    pub fn is_full(&self) -> bool {
        self.lines.ends.len() as u64 == self.lines.rows.end - self.lines.rows.start
    }

    pub fn finish(self) -> Lines {
        self.lines
    }
}
