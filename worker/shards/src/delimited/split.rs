//! Splits delimited text into rows and cells.
//!
//! The `csv` crate drops blank lines, accepts broken quoting and hides where a cell's bytes lie; all three matter here.

use std::{borrow::Cow, ops::Range};

use memchr::memchr;

use crate::{limits, text::lines};

/// The characters that give a file its structure.
#[derive(Clone, Copy)]
pub struct Dialect {
    /// None if each line is one cell.
    pub delimiter: Option<u8>,
    pub quote: Option<u8>,
    pub comment: Option<u8>,
}

/// Where a cell lies in the text, with its padding and quotes.
#[derive(Clone, Copy)]
pub struct Cell {
    pub start: usize,
    pub end: usize,
    pub is_quoted: bool,
}

/// Why a row cannot be split.
#[derive(Debug, PartialEq, Eq)]
pub enum Broken {
    /// The text ends inside the quote that opens here.
    OpenQuote(usize),
    /// Something other than a delimiter follows the quoted cell at this range.
    AfterQuote(Range<usize>),
    TooWide,
}

impl Dialect {
    /// Puts the cells of the row at `start` into `cells`, and returns where the next row starts. A comment has no cells.
    #[inline]
    pub fn split(&self, text: &[u8], start: usize, cells: &mut Vec<Cell>) -> Result<usize, Broken> {
        cells.clear();
        if self.comment.is_some() && text.get(start).copied() == self.comment {
            return Ok(start + lines(&text[start..]).next().map_or(0, |line| line.next));
        }
        let delimiter = self.delimiter.unwrap_or(b'\n');
        let mut start = start;
        loop {
            let first = self.skip_padding(text, start);
            let (end, is_quoted) = match self.quote {
                Some(quote) if text.get(first) == Some(&quote) => {
                    (self.skip_padding(text, quoted_end(text, first, quote)?), true)
                }
                _ => (bare_end(text, first, delimiter), false),
            };
            cells.push(Cell { start, end, is_quoted });
            match text.get(end) {
                None => return Ok(end),
                Some(b'\n') => return Ok(end + 1),
                Some(b'\r') => return Ok(end + 1 + usize::from(text.get(end + 1) == Some(&b'\n'))),
                Some(&byte) if byte != delimiter => return Err(Broken::AfterQuote(first..end)),
                Some(_) if cells.len() == limits::COLUMNS => return Err(Broken::TooWide),
                Some(_) => start = end + 1,
            }
        }
    }

    #[inline]
    fn skip_padding(&self, text: &[u8], mut at: usize) -> usize {
        while text.get(at).is_some_and(|&byte| (byte == b' ' || byte == b'\t') && Some(byte) != self.delimiter) {
            at += 1;
        }
        at
    }

    /// What a cell holds: the text between its quotes, or else all of it.
    #[inline]
    pub fn content<'a>(&self, text: &'a [u8], cell: Cell) -> Cow<'a, [u8]> {
        let raw = &text[cell.start..cell.end];
        if cell.is_quoted { unquote(raw.trim_ascii()) } else { Cow::Borrowed(raw) }
    }

    /// What a cell means: its content, without any padding that quotes do not protect.
    #[inline]
    pub fn value<'a>(&self, text: &'a [u8], cell: Cell) -> Cow<'a, [u8]> {
        let trimmed = text[cell.start..cell.end].trim_ascii();
        if cell.is_quoted { unquote(trimmed) } else { Cow::Borrowed(trimmed) }
    }

    /// Whether any CSV reader would take these cells as this one does.
    pub fn is_strict(&self, text: &[u8], cells: &[Cell]) -> bool {
        self.quote.is_none_or(|quote| {
            cells.iter().all(|cell| match &text[cell.start..cell.end] {
                [first, .., last] if cell.is_quoted => *first == quote && *last == quote,
                raw => !raw.contains(&quote),
            })
        })
    }
}

impl Cell {
    /// Whether the cell holds padding at most. A pair of quotes is a value, if an empty one.
    #[inline]
    pub fn is_blank(&self, text: &[u8]) -> bool {
        text[self.start..self.end].iter().all(u8::is_ascii_whitespace)
    }
}

fn unquote(quoted: &[u8]) -> Cow<'_, [u8]> {
    let [quote, inner @ .., _] = quoted else { return Cow::Borrowed(quoted) };
    if !inner.contains(quote) {
        return Cow::Borrowed(inner);
    }
    let mut is_second = true;
    let is_kept = |byte: &u8| {
        is_second = byte != quote || !is_second;
        is_second
    };
    Cow::Owned(inner.iter().copied().filter(is_kept).collect())
}

/// The position after the quote that closes the one at `open`.
#[inline]
fn quoted_end(text: &[u8], open: usize, quote: u8) -> Result<usize, Broken> {
    let mut at = open + 1;
    loop {
        at += memchr(quote, &text[at..]).ok_or(Broken::OpenQuote(open))? + 1;
        if text.get(at) != Some(&quote) {
            return Ok(at);
        }
        at += 1;
    }
}

/// The first delimiter or line end from `at` on. Most cells are too short for `memchr` to pay, so this tests eight
/// bytes at a time.
#[inline]
fn bare_end(text: &[u8], mut at: usize, delimiter: u8) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    while let Some(word) = text[at..].first_chunk() {
        // The lowest byte that equals `byte` gets its top bit set. A borrow can spoil only the bytes above it.
        let matches = |byte: u8| {
            let difference = u64::from_le_bytes(*word) ^ (ONES * u64::from(byte));
            difference.wrapping_sub(ONES) & !difference & (ONES << 7)
        };
        let found = matches(delimiter) | matches(b'\n') | matches(b'\r');
        if found != 0 {
            return at + found.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    at + text[at..].iter().take_while(|&&byte| byte != delimiter && byte != b'\n' && byte != b'\r').count()
}
