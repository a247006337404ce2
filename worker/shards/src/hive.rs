//! Columns that a shard takes from its `column=value` folders.

use std::{iter, path::Path, sync::Arc};

use arrow_array::{ArrayRef, StringArray};
use sonik_keys::{Cells, Column};
use sonik_proto::names::fold_name;

use crate::table;

/// What Hive and Spark call the folder of rows whose value is missing.
const MISSING: &str = "__HIVE_DEFAULT_PARTITION__";

/// A column that has one value for the whole shard.
pub struct Constant {
    pub name: String,
    pub value: String,
}

/// The columns in the folders of `path`, outermost first. A column among `own`, the file's, is left to the file.
pub fn columns(path: &Path, own: &[String]) -> Vec<Constant> {
    let mut found: Vec<Constant> = Vec::new();
    let folders = path.parent().into_iter().flatten().filter_map(|folder| folder.to_str()?.split_once('='));
    for (name, value) in folders.filter(|(name, _)| !name.is_empty()) {
        let (name, value) = (unescape(name), if value == MISSING { String::new() } else { unescape(value) });
        found.retain(|outer| outer.name != name);
        if !own.iter().any(|column| fold_name(column) == fold_name(&name)) {
            found.push(Constant { name, value });
        }
    }
    found
}

impl Constant {
    /// The value `rows` times over, as untyped cells. All parts share one buffer.
    pub fn column(&self, shard: &str, rows: u64) -> Column {
        let part_rows = rows.clamp(1, table::BATCH_ROWS as u64);
        let part = StringArray::from_iter_values(iter::repeat_n(&self.value, part_rows as usize));
        let parts = (0..rows).step_by(part_rows as usize);
        let parts = parts.map(|start| Arc::new(part.slice(0, part_rows.min(rows - start) as usize)) as ArrayRef);
        let cells = Cells { delimiter: None, json: false, line_of: Arc::new(|_| None) };
        table::text_column(shard, &self.name, parts.collect(), cells)
    }
}

/// Undoes percent-encoding. A `%` that starts no escape stands for itself.
fn unescape(text: &str) -> String {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let [first, others @ ..] = rest {
        if let [b'%', high, low, after @ ..] = rest
            && let (Some(high), Some(low)) = (digit(*high), digit(*low))
        {
            bytes.push((high * 16 + low) as u8);
            rest = after;
        } else {
            bytes.push(*first);
            rest = others;
        }
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.to_owned())
}
