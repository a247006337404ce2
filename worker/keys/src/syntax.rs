//! Reads lists of `column[:asc|:desc][:nulls-first|:nulls-last]`.
//!
//! A column's name may itself hold `:` or `,`, so a list can only be read beside a shard's columns.

use sonik_proto::{
    Fault, FaultKind,
    v1::{Nulls, RankSpec, SortKey},
};

use crate::{
    names::{Match, listing, no_such_column},
    place::quoted,
};

/// The most commas in a name that is not the last of its list.
const MAX_COMMAS: usize = 16;

/// The ways to read some text as one key, the longest name first.
type Readings = fn(&str) -> Vec<SortKey>;

/// Every column name that the spec's keys and partition columns may mean.
pub fn named_columns(spec: &RankSpec) -> Vec<String> {
    let mut names = Vec::new();
    for (lists, readings) in [(&spec.by, with_suffixes as Readings), (&spec.partition_by, as_name)] {
        for list in lists {
            let starts = std::iter::once(0).chain(list.match_indices(',').map(|(comma, _)| comma + 1));
            let items = starts.flat_map(|start| first_items(&list[start..]));
            names.extend(items.flat_map(|(item, _)| readings(item)).map(|key| key.column));
        }
    }
    let mut seen = std::collections::HashSet::new();
    names.retain(|name| seen.insert(name.clone()));
    names
}

/// The keys that `by` lists, each with its index in `columns`. An empty `by` means the only column.
pub fn resolve_keys(by: &[String], columns: &[String]) -> Result<Vec<(usize, SortKey)>, Fault> {
    match (by, columns) {
        ([], [only]) => Ok(vec![(0, ascending(only))]),
        ([], _) => Err(FaultKind::Usage.fault(format!("name the column to rank with --by. {}", listing(columns)))),
        _ => resolve(by, columns, with_suffixes),
    }
}

/// The indexes in `columns` of those that `names` lists.
pub fn resolve_columns(names: &[String], columns: &[String]) -> Result<Vec<usize>, Fault> {
    Ok(resolve(names, columns, as_name)?.into_iter().map(|(index, _)| index).collect())
}

fn resolve(lists: &[String], columns: &[String], readings: Readings) -> Result<Vec<(usize, SortKey)>, Fault> {
    let mut keys = Vec::new();
    for list in lists {
        let mut rest = Some(list.as_str());
        while let Some(list) = rest {
            let (key, after) = first_key(list, columns, readings)?;
            keys.push(key);
            rest = after;
        }
    }
    Ok(keys)
}

/// The first key of `list`, and the list after it.
fn first_key<'a>(
    list: &'a str,
    columns: &[String],
    readings: Readings,
) -> Result<((usize, SortKey), Option<&'a str>), Fault> {
    let items = first_items(list);
    for how in Match::IN_TURN {
        for &(item, rest) in &items {
            for key in readings(item) {
                if let Some(index) = how.find(&key.column, columns)? {
                    return Ok(((index, SortKey { column: columns[index].clone(), ..key }), rest));
                }
            }
        }
    }
    let item = list.split(',').next().unwrap_or_default();
    let name = readings(item).pop().map(|key| key.column).unwrap_or_default();
    match name.split_once(':') {
        Some((column, _)) if Match::Loose.find(column, columns)?.is_some() => Err(FaultKind::Usage.fault(format!(
            "{} is no column, nor a valid key. --by takes column[:asc|:desc][:nulls-first|:nulls-last], \
             and --partition-by takes columns alone",
            quoted(item)
        ))),
        _ => Err(no_such_column(&name, columns)),
    }
}

/// What the first item of `list` may be, the longest first, each with the list after it.
fn first_items(list: &str) -> Vec<(&str, Option<&str>)> {
    let commas = list.match_indices(',').take(MAX_COMMAS + 1);
    let mut items: Vec<_> = commas.map(|(comma, _)| (&list[..comma], Some(&list[comma + 1..]))).collect();
    items.push((list, None));
    items.reverse();
    items
}

fn ascending(column: &str) -> SortKey {
    SortKey { column: column.to_owned(), ..SortKey::default() }
}

fn as_name(item: &str) -> Vec<SortKey> {
    vec![ascending(item)]
}

fn with_suffixes(item: &str) -> Vec<SortKey> {
    let mut readings = as_name(item);
    let (mut name, mut descending, mut nulls) = (item, None, None);
    while let Some((before, suffix)) = name.rsplit_once(':') {
        match suffix.trim().to_ascii_lowercase().replace('_', "-").as_str() {
            "asc" if descending.is_none() => descending = Some(false),
            "desc" if descending.is_none() => descending = Some(true),
            "nulls-first" if nulls.is_none() => nulls = Some(Nulls::First),
            "nulls-last" if nulls.is_none() => nulls = Some(Nulls::Last),
            _ => break,
        }
        name = before;
        let (descending, nulls) = (descending.unwrap_or(false), nulls.unwrap_or_default().into());
        readings.push(SortKey { column: name.to_owned(), descending, nulls });
    }
    readings
}
