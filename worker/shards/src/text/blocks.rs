//! Cuts text into blocks that can be parsed side by side.

use std::{io::Read, ops::Range};

use memchr::{memchr, memchr2, memrchr2};
use sonik_proto::Fault;

use super::Flaw;
use crate::{
    faults::{changed, long_row, unreadable},
    limits,
};

/// Small enough to stay in a core's cache from reading to parsing.
const BLOCK_BYTES: usize = 512 << 10;

/// Whole lines. Only a file's last block may lack a line end.
pub struct Block {
    pub offset: u64,
    pub text: Vec<u8>,
}

/// What the first pass learnt of a block, so that later ones know its rows' numbers before they parse it.
#[derive(Clone, Copy)]
pub struct Span {
    pub offset: u64,
    pub bytes: usize,
    pub first_row: u64,
    pub rows: u64,
}

impl Span {
    /// The numbers of its rows.
    pub fn numbers(&self) -> Range<u64> {
        self.first_row..self.first_row + self.rows
    }
}

impl Block {
    /// The offset in the file of the byte `at` in the block.
    pub fn offset_of(&self, at: usize) -> u64 {
        self.offset + at as u64
    }

    /// The text, unless it is in another encoding or is no text at all.
    pub fn check(&self) -> Result<&str, Flaw> {
        if let Some(at) = memchr(0, &self.text) {
            let cause = "a NUL byte, so this is binary data or a damaged file; if it is UTF-16, say --encoding utf-16";
            return Err(Flaw::At(self.offset_of(at), cause.into()));
        }
        simdutf8::compat::from_utf8(&self.text).map_err(|error| Flaw::Undecodable(self.offset_of(error.valid_up_to())))
    }
}

/// The blocks of a text, in order.
pub struct Blocks {
    text: Box<dyn Read>,
    offset: u64,
    /// What was read beyond the last block.
    rest: Vec<u8>,
}

impl Blocks {
    pub(super) fn new(text: Box<dyn Read>, offset: u64) -> Self {
        Self { text, offset, rest: Vec::new() }
    }

    /// Reads the very block that the first pass saw here. Not to be mixed with iteration.
    pub fn again(&mut self, span: &Span) -> Result<Block, Fault> {
        let mut text = Vec::new();
        if self.fill(&mut text, span.bytes)? < span.bytes {
            return Err(changed());
        }
        Ok(Block { offset: span.offset, text })
    }

    fn fill(&mut self, text: &mut Vec<u8>, bytes: usize) -> Result<usize, Fault> {
        text.reserve(bytes);
        self.text.by_ref().take(bytes as u64).read_to_end(text).map_err(unreadable)
    }

    fn next_block(&mut self) -> Result<Option<Block>, Flaw> {
        let mut text = std::mem::take(&mut self.rest);
        loop {
            let searched = text.len().saturating_sub(1);
            let is_last = self.fill(&mut text, BLOCK_BYTES)? < BLOCK_BYTES;
            let first_end = || memchr2(b'\n', b'\r', &text[searched..]).map_or(text.len(), |at| searched + at);
            if text.len() > limits::LINE_BYTES && first_end() > limits::LINE_BYTES {
                return Err(Flaw::At(self.offset, long_row()));
            }
            if is_last {
                break;
            }
            // A carriage return at the very end may be the first half of a line end.
            let settled = text.strip_suffix(b"\r").unwrap_or(&text);
            if let Some(at) = memrchr2(b'\n', b'\r', &settled[searched..]) {
                self.rest = text.split_off(searched + at + 1);
                break;
            }
        }
        let block = Block { offset: self.offset, text };
        self.offset = block.offset_of(block.text.len());
        Ok((!block.text.is_empty()).then_some(block))
    }
}

impl Iterator for Blocks {
    type Item = Result<Block, Flaw>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_block().transpose()
    }
}

/// Where a line starts, where its text ends, and where the next line starts.
#[derive(Clone, Copy)]
pub struct Line {
    pub start: usize,
    pub end: usize,
    pub next: usize,
}

/// The lines of `text`, which end in LF, CR LF or CR.
pub fn lines(text: &[u8]) -> impl Iterator<Item = Line> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let rest = text.get(start..).filter(|rest| !rest.is_empty())?;
        let end = start + memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
        let next = text.len().min(end + 1 + usize::from(text[end..].starts_with(b"\r\n")));
        Some(Line { start: std::mem::replace(&mut start, next), end, next })
    })
}
