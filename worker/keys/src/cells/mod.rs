//! The untyped cells of text files.
//!
//! A survey counts the ways in which cells can be read and refuses nothing: only all shards together say what the
//! column is. Encoding then reads every cell in the agreed way, and refuses the first that does not fit.

mod clock;
mod cursor;
mod date;
mod encode;
mod numeral;
mod pattern;
mod plain;
mod reading;
mod tally;
mod words;

pub use words::MONTHS;

use arrow_array::StringArray;
use rayon::prelude::*;
use sonik_proto::{
    Fault,
    v1::{CellEvidence, DateOrder, KeyEvidence, NumberCells, ValueOptions, ValueType},
};

use self::{pattern::Pattern, plain::PlainNumbers};
use crate::{survey::Findings, zone::Zone};

/// The options, as they apply to one column.
pub(crate) struct Rules {
    forced: ValueType,
    null_values: Vec<String>,
    nan_largest: bool,
    trim: bool,
    pattern: Option<Pattern>,
    date_order: DateOrder,
    zone: Option<Zone>,
}

impl Rules {
    pub(crate) fn new(options: &ValueOptions, forced: ValueType) -> Result<Self, Fault> {
        let date_order = options.date_order();
        let has_pattern = date_order == DateOrder::Unspecified && !options.date_format.is_empty();
        Ok(Self {
            forced,
            null_values: options.null_values.iter().map(|cell| cell.trim().to_owned()).collect(),
            nan_largest: options.nan_largest,
            trim: options.trim,
            pattern: has_pattern.then(|| Pattern::new(&options.date_format)).transpose()?,
            date_order,
            zone: Zone::named(&options.timezone)?,
        })
    }

    /// Whether the options say that a trimmed cell is missing. `-999` also stands for `-999.0`.
    fn names_missing(&self, cell: &str) -> bool {
        self.null_values.iter().any(|missing| match cell.strip_prefix(missing.as_str()) {
            Some("") => true,
            Some(rest) if missing.ends_with(|last: char| last.is_ascii_digit()) => {
                rest.len() > 1 && rest.trim_end_matches('0') == "."
            }
            _ => false,
        })
    }

    /// Whether a run of digits, such as 20240301, may be a date.
    fn digits_may_be_dates(&self) -> bool {
        self.pattern.is_some() || matches!(self.forced, ValueType::Date | ValueType::Timestamp)
    }
}

/// Where a column's cells came from.
#[derive(Clone, Copy, Default)]
pub(crate) struct Origin {
    pub delimiter: Option<u8>,
    /// The source has nulls of its own, so in a column of text an empty cell is a value.
    pub has_nulls: bool,
    pub json: bool,
}

struct Part {
    cells: StringArray,
    plain: PlainNumbers,
}

struct Untyped {
    parts: Vec<Part>,
    rules: Rules,
    origin: Origin,
    numbers: NumberCells,
}

pub(crate) fn survey(parts: Vec<StringArray>, origin: Origin, rules: Rules) -> Findings {
    let survey_part = |cells: StringArray| {
        let (tally, plain) = tally::of_part(&cells, &rules);
        (tally, Part { cells, plain })
    };
    let (tallies, parts): (Vec<_>, Vec<_>) = parts.into_par_iter().map(survey_part).unzip();
    let mut cells = CellEvidence { delimiter: origin.delimiter.unwrap_or(0).into(), ..tally::total(tallies) };
    let numbers = cells.numbers.get_or_insert_default();
    if origin.json && numbers.comma_only == 0 {
        // In JSON 1.234 is no thousand, whatever the other shards write.
        numbers.point_only += std::mem::take(&mut numbers.unclear_points);
    }
    let numbers = numbers.clone();
    let evidence = KeyEvidence { type_name: "text".to_owned(), cells: Some(cells), ..KeyEvidence::default() };
    (evidence, Box::new(Untyped { parts, rules, origin, numbers }))
}
