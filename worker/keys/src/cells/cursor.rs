//! Reads a cell from left to right.

use std::ops::RangeInclusive;

/// The rest of a cell. A method that finds nothing takes nothing.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    pub(super) fn new(cell: &'a str) -> Self {
        Self(cell.as_bytes())
    }

    pub(super) fn is_done(self) -> bool {
        self.0.is_empty()
    }

    /// Runs `read`, and takes what it took only if it finds something.
    pub(super) fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        read(&mut ahead).inspect(|_| *self = ahead)
    }

    pub(super) fn one_of(&mut self, bytes: &[u8]) -> Option<u8> {
        let (&first, rest) = self.0.split_first().filter(|(first, _)| bytes.iter().any(|byte| byte == *first))?;
        self.0 = rest;
        Some(first)
    }

    /// Takes the first of `words` that comes next, in any letter case.
    pub(super) fn any_word(&mut self, words: &[&str]) -> Option<()> {
        let comes_next =
            |word: &&&str| self.0.get(..word.len()).is_some_and(|next| next.eq_ignore_ascii_case(word.as_bytes()));
        let word = words.iter().find(comes_next)?;
        self.0 = &self.0[word.len()..];
        Some(())
    }

    pub(super) fn skip_spaces(&mut self) {
        // Some locales put a space that does not break before AM and PM.
        while self.any_word(&[" ", "\u{a0}", "\u{202f}"]).is_some() {}
    }

    pub(super) fn letters(&mut self) -> &'a [u8] {
        let (letters, rest) = self.0.split_at(self.0.iter().take_while(|byte| byte.is_ascii_alphabetic()).count());
        self.0 = rest;
        letters
    }

    /// A whole run of digits, if its length is among `lengths`, which end below 19: its value and its length.
    #[inline]
    pub(super) fn digits(&mut self, lengths: RangeInclusive<usize>) -> Option<(i64, usize)> {
        let (mut value, mut length) = (0i64, 0);
        while let Some(digit) = self.0.get(length).filter(|byte| byte.is_ascii_digit()) {
            value = value.wrapping_mul(10).wrapping_add((digit - b'0').into());
            length += 1;
        }
        self.0 = &self.0[lengths.contains(&length).then_some(length)?..];
        Some((value, length))
    }

    /// As [`Self::digits`], without the length.
    #[inline]
    pub(super) fn number(&mut self, lengths: RangeInclusive<usize>) -> Option<i64> {
        self.digits(lengths).map(|(value, _)| value)
    }
}
