//! The failures that several formats share. [`Shard`](crate::Shard) puts the file's name in front.

use std::{fmt::Display, io};

use sonik_proto::{Fault, FaultKind};

use crate::limits;

pub fn bad_input(message: impl Into<String>) -> Fault {
    FaultKind::BadInput.fault(message)
}

pub fn unreadable(error: io::Error) -> Fault {
    error.downcast::<Fault>().unwrap_or_else(|error| bad_input(format!("cannot be read: {error}")))
}

pub fn unwritable(error: impl Display) -> Fault {
    FaultKind::Storage.fault(format!("cannot write the result: {error}"))
}

pub fn changed() -> Fault {
    FaultKind::ShardChanged.fault("the file changed while it was being ranked; run again once nothing writes to it")
}

pub fn too_many_columns() -> Fault {
    bad_input(format!("more than {} columns, which is the limit", limits::COLUMNS))
}

/// Enough of `text` to recognise it in a message, with control characters escaped.
pub fn excerpt(text: &[u8]) -> String {
    const SHOWN: usize = 60;
    let shown = printable(&String::from_utf8_lossy(&text[..text.len().min(SHOWN)]));
    if text.len() > SHOWN { format!("`{}…`", shown.trim_end_matches('\u{fffd}')) } else { format!("`{shown}`") }
}

/// `text` with nothing left in it that a terminal would act on.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// `count` with its noun, as in "1 row" and "2 rows".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn long_cell() -> String {
    format!("a cell of more than {} MiB, which is the limit; Parquet holds longer ones", limits::CELL_BYTES >> 20)
}

pub fn long_row() -> String {
    format!("a row of more than {} MiB, which is the limit; Parquet holds longer ones", limits::LINE_BYTES >> 20)
}
