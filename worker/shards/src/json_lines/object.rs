//! Splits one line of JSON into its members, leaving each value as it is written so that no digit is lost.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

use crate::{
    faults::{excerpt, long_cell},
    limits,
};

/// A member's name, and its value's JSON text.
pub type Member<'a> = (Cow<'a, str>, &'a str);

/// What Python writes for floats that JSON lacks.
const NON_FINITE: [&str; 2] = ["Infinity", "NaN"];

/// Replaces `members` with those of the object on `line`, or says what is wrong with it.
pub fn split<'a>(line: &'a str, members: &mut Vec<Member<'a>>) -> Result<(), String> {
    check_depth(line)?;
    if let Err(error) = parse(line, members) {
        split_with_non_finite(line, members).ok_or_else(|| explain(line, &error))?;
    }
    if members.iter().any(|(_, value)| value.len() > limits::CELL_BYTES) { Err(long_cell()) } else { Ok(()) }
}

/// A value as a cell: a string's content, anything else as written, and `None` for `null`.
pub fn cell(value: &str) -> Result<Option<Cow<'_, str>>, String> {
    match value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(content) if !content.contains('\\') => Ok(Some(content.into())),
        Some(_) => match serde_json::from_str(value) {
            Ok(content) => Ok(Some(Cow::Owned(content))),
            Err(_) => Err(format!("{} holds an escape that is no Unicode character", excerpt(value.as_bytes()))),
        },
        None => Ok((value != "null").then_some(value.into())),
    }
}

fn parse<'a>(line: &'a str, members: &mut Vec<Member<'a>>) -> serde_json::Result<()> {
    members.clear();
    let mut parser = serde_json::Deserializer::from_str(line);
    parser.deserialize_map(Members(members))?;
    parser.end()
}

/// Parses a copy in which each non-finite word is a number of the same length, then points back into `line`.
fn split_with_non_finite<'a>(line: &'a str, members: &mut Vec<Member<'a>>) -> Option<()> {
    let mut copy = line.to_owned();
    let starts_word = |&(at, byte): &(usize, u8)| matches!(byte, b'I' | b'N') && !line[..at].ends_with("Na");
    for (at, _) in outside_strings(line).filter(starts_word) {
        let word = NON_FINITE.iter().find(|&word| line[at..].starts_with(word))?;
        let stands_alone = line[..at].ends_with([':', ',', '[', ' ', '-'])
            && line[at + word.len()..].starts_with([',', ']', '}', ' ']);
        stands_alone.then(|| copy.replace_range(at..at + word.len(), &"1".repeat(word.len())))?;
    }
    let mut found = Vec::new();
    parse(&copy, &mut found).ok()?;
    members.clear();
    for (name, value) in found {
        let start = value.as_ptr().addr() - copy.as_ptr().addr();
        members.push((Cow::Owned(name.into_owned()), &line[start..start + value.len()]));
    }
    Some(())
}

fn check_depth(line: &str) -> Result<(), String> {
    if memchr::memchr2_iter(b'{', b'[', line.as_bytes()).nth(limits::JSON_DEPTH).is_none() {
        return Ok(());
    }
    let mut depth = 0_usize;
    for (_, byte) in outside_strings(line) {
        match byte {
            b'{' | b'[' if depth == limits::JSON_DEPTH => {
                return Err(format!("JSON nested more than {depth} deep, which is the limit"));
            }
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}

fn outside_strings(line: &str) -> impl Iterator<Item = (usize, u8)> {
    let (mut in_string, mut is_escaped) = (false, false);
    line.bytes().enumerate().filter(move |&(_, byte)| {
        in_string ^= byte == b'"' && !is_escaped;
        is_escaped = in_string && byte == b'\\' && !is_escaped;
        !in_string
    })
}

fn explain(line: &str, error: &serde_json::Error) -> String {
    let shown = excerpt(line.as_bytes());
    match line.trim().as_bytes() {
        [b'[', ..] => {
            format!("{shown} starts a JSON array, but each line must be one object; `jq -c '.[]'` converts it")
        }
        b"{" => "an object that spans lines, but each line must be a whole one; `jq -c .` converts it".into(),
        [b'{', ..] => {
            let cause = error.to_string();
            let cause = cause.split(" at line ").next().unwrap_or_default();
            format!("{shown} is not valid JSON ({cause} at column {}); mend or remove the line", error.column())
        }
        _ => format!("{shown} is not a JSON object; remove the line, or name another format with --format"),
    }
}

struct Members<'m, 'a>(&'m mut Vec<Member<'a>>);

/// Borrowed from the line unless it holds an escape.
#[derive(Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Visitor<'a> for Members<'_, 'a> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some((Name(name), value)) = map.next_entry::<_, &RawValue>()? {
            self.0.push((name, value.get()));
        }
        Ok(())
    }
}
