//! Matches the names that people type to a shard's columns.

use sonik_proto::{
    Fault, FaultKind,
    v1::{ValueOptions, ValueType},
};

use crate::place::quoted;

/// The most columns that a message lists.
const LISTED: usize = 20;

/// How closely a name must match.
#[derive(Clone, Copy)]
pub(crate) enum Match {
    Exact,
    /// Ignoring letter case and padding.
    Loose,
}

impl Match {
    /// An exact match always wins.
    pub(crate) const IN_TURN: [Self; 2] = [Self::Exact, Self::Loose];

    fn holds(self, name: &str, column: &str) -> bool {
        match self {
            Self::Exact => name == column,
            Self::Loose => folded(name).eq(folded(column)),
        }
    }

    /// The index of the one column that matches `name`. It is an error if several do.
    pub(crate) fn find(self, name: &str, columns: &[String]) -> Result<Option<usize>, Fault> {
        let mut found = (0..columns.len()).filter(|&index| self.holds(name, &columns[index]));
        let (first, second) = (found.next(), found.next());
        let Some((first, second)) = first.zip(second) else { return Ok(first) };
        let way_out = if columns[first] == columns[second] { "Rename one of them" } else { "Give the exact name" };
        Err(FaultKind::BadInput.fault(format!(
            "{} could be column {} ({}) or column {} ({}). {way_out}",
            quoted(name),
            first + 1,
            quoted(&columns[first]),
            second + 1,
            quoted(&columns[second]),
        )))
    }
}

fn folded(name: &str) -> impl Iterator<Item = char> {
    name.trim().chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase)
}

/// Checks that each type override names one of `columns`, and no other.
pub fn check_overrides(options: &ValueOptions, columns: &[String]) -> Result<(), Fault> {
    let has_own_type = |column: &String| options.types.iter().any(|given| given.column == *column);
    for given in &options.types {
        let matches: Vec<_> = columns.iter().filter(|column| Match::Loose.holds(&given.column, column)).collect();
        if matches.is_empty() {
            return Err(no_such_column(&given.column, columns).at("--type"));
        }
        if let Some(twin) = matches.iter().find(|column| matches.len() > 1 && !has_own_type(column)) {
            return Err(FaultKind::BadInput.fault(format!(
                "--type: {} matches several columns. Give {} a --type of its own, which may be auto",
                quoted(&given.column),
                quoted(twin),
            )));
        }
    }
    Ok(())
}

/// The type that `options` give `column`. Of several, the last wins.
pub(crate) fn forced_type(options: &ValueOptions, column: &str) -> ValueType {
    let find = |how: Match| options.types.iter().rfind(|given| how.holds(&given.column, column));
    Match::IN_TURN.into_iter().find_map(find).map_or(ValueType::Unspecified, |given| given.value_type())
}

pub(crate) fn no_such_column(name: &str, columns: &[String]) -> Fault {
    let wanted: String = folded(name).take(100).collect();
    let distance = |column| strsim::osa_distance(&wanted, &folded(column).take(100).collect::<String>());
    let nearest = columns.iter().map(|column| (distance(column), column)).min_by_key(|&(distance, _)| distance);
    let hint = match nearest {
        Some((distance, column)) if distance <= wanted.chars().count() / 3 => {
            format!(" Did you mean {}?", quoted(column))
        }
        _ => String::new(),
    };
    FaultKind::BadInput.fault(format!("there is no column {}.{hint} {}", quoted(name), listing(columns)))
}

/// A sentence that names the columns.
pub(crate) fn listing(columns: &[String]) -> String {
    let names = columns.iter().take(LISTED).map(|column| quoted(column)).collect::<Vec<_>>().join(", ");
    match columns.len() {
        0 => "There are no columns".to_owned(),
        1 => format!("The only column is {names}"),
        2..=LISTED => format!("The columns are {names}"),
        count => format!("The columns are {names} and {} more", count - LISTED),
    }
}
