//! Words with a meaning of their own. Letter case never matters.

/// What databases, spreadsheets and statistics packages write for a missing value.
const MARKERS: [&str; 19] = [
    "NA", "N/A", "N.A.", "#N/A", "#NA", "#N/A N/A", "<NA>", "NaT", "null", "(null)", "<null>", "None", "nil", "\\N",
    "-", "--", "\u{2013}", "\u{2014}", ".",
];
const NANS: [&str; 4] = ["NaN", "nan(ind)", "1.#QNAN", "1.#IND"];
const INFINITIES: [&str; 4] = ["inf", "infinity", "\u{221e}", "1.#INF"];
/// The English months, in lower case.
pub const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

#[inline]
fn is_among<const N: usize>(words: &[&str; N], cell: &str) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

pub(super) fn is_marker(cell: &str) -> bool {
    is_among(&MARKERS, cell)
}

pub(super) fn is_nan(cell: &str) -> bool {
    is_among(&NANS, cell.strip_prefix(['-', '+']).unwrap_or(cell))
}

pub(super) fn infinity(cell: &str) -> Option<f64> {
    let value = if cell.starts_with(['-', '\u{2212}']) { f64::NEG_INFINITY } else { f64::INFINITY };
    is_among(&INFINITIES, cell.strip_prefix(['-', '+', '\u{2212}']).unwrap_or(cell)).then_some(value)
}

pub(super) fn is_true_or_false(cell: &str) -> bool {
    is_among(&["true", "false"], cell)
}

/// The value of a cell in a column that is known to be boolean.
pub(super) fn boolean(cell: &str) -> Option<bool> {
    let is_true = is_among(&["true", "t", "yes", "y", "1", "1.0"], cell);
    (is_true || is_among(&["false", "f", "no", "n", "0", "0.0"], cell)).then_some(is_true)
}

/// The month, from 1, whose English name `word` is, or is the first three or more letters of.
pub(super) fn month(word: &[u8]) -> Option<i64> {
    abbreviated(word, &MONTHS).map(|index| index as i64 + 1)
}

pub(super) fn is_weekday(word: &[u8]) -> bool {
    abbreviated(word, &WEEKDAYS).is_some()
}

#[inline]
fn abbreviated<const N: usize>(word: &[u8], names: &[&str; N]) -> Option<usize> {
    let start = word.first_chunk::<3>()?.map(|letter| letter.to_ascii_lowercase());
    let index = names.iter().position(|name| name.as_bytes().starts_with(&start))?;
    names[index].as_bytes().get(..word.len())?.eq_ignore_ascii_case(word).then_some(index)
}
