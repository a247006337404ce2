//! KEY syntax, and the matching of names to columns.

use sonik_keys::{check_overrides, named_columns, resolve_columns, resolve_keys};
use sonik_proto::{
    Fault,
    v1::{ColumnType, Nulls, RankSpec, ValueType},
};

use crate::support::{assert_says, forced};

fn strings(names: &[&str]) -> Vec<String> {
    names.iter().map(ToString::to_string).collect()
}

fn keys(by: &[&str], columns: &[&str]) -> Result<Vec<(usize, bool, Nulls)>, Fault> {
    let keys = resolve_keys(&strings(by), &strings(columns))?;
    assert!(keys.iter().all(|(index, key)| key.column == columns[*index]));
    Ok(keys.iter().map(|(index, key)| (*index, key.descending, key.nulls())).collect())
}

const UNSET: Nulls = Nulls::Unspecified;

#[test]
fn keys_take_a_direction_and_a_place_for_missing_values() {
    let found = keys(&["b:desc, a:nulls-first", "c:NULLS-LAST:Desc,a:asc"], &["a", "b", "c"]).unwrap();
    assert_eq!(found, [(1, true, UNSET), (0, false, Nulls::First), (2, true, Nulls::Last), (0, false, UNSET)]);
    assert_says(keys(&["a:down"], &["a"]), &["a:down", ":desc"]);
    assert_says(keys(&["a:asc:desc"], &["a"]), &["a:asc:desc", ":desc"]);
}

#[test]
fn an_exact_name_wins_whatever_it_holds() {
    let columns = ["a", "a:desc", "b", "a,b", "B"];
    assert_eq!(keys(&["a:desc"], &columns).unwrap(), [(1, false, UNSET)]);
    assert_eq!(keys(&["a:desc:desc"], &columns).unwrap(), [(1, true, UNSET)]);
    assert_eq!(keys(&["B,a,b:desc"], &columns).unwrap(), [(4, false, UNSET), (3, true, UNSET)]);
    assert_eq!(resolve_columns(&strings(&["a", "b,a:desc"]), &strings(&columns)).unwrap(), [0, 2, 1]);
}

#[test]
fn failing_that_case_and_padding_are_ignored() {
    assert_eq!(keys(&["STRASSE,année"], &["ANNÉE ", "Straße"]).unwrap(), [(1, false, UNSET), (0, false, UNSET)]);
    assert_says(keys(&["cost"], &["Cost", "COST"]), &["\"Cost\"", "\"COST\"", "exact name"]);
    assert_says(keys(&["cost"], &["cost", "id", "cost"]), &["column 1", "column 3", "Rename"]);
}

#[test]
fn an_unknown_column_gets_a_suggestion() {
    assert_says(keys(&["id,wieght:desc"], &["id", "weight"]), &["no column \"wieght\"", "Did you mean \"weight\"?"]);
    assert_says(check_overrides(&forced(ValueType::Int), &strings(&["y"])), &["--type", "no column \"x\""]);
}

#[test]
fn only_a_lone_column_needs_no_naming() {
    assert_eq!(keys(&[], &["n"]).unwrap(), [(0, false, UNSET)]);
    assert_says(keys(&[], &["n", "m"]), &["--by", "\"n\", \"m\""]);
}

#[test]
fn an_override_must_not_reach_a_column_that_differs_only_in_case() {
    let (mut options, twins) = (forced(ValueType::Text), strings(&["x", "X"]));
    check_overrides(&options, &strings(&["X", "y"])).unwrap();
    assert_says(check_overrides(&options, &twins), &["\"X\"", "auto"]);
    options.types.push(ColumnType { column: "X".to_owned(), ..ColumnType::default() });
    check_overrides(&options, &twins).unwrap();
}

#[test]
fn every_reading_of_a_list_is_a_named_column() {
    let spec = RankSpec { by: strings(&["a,b:desc"]), partition_by: strings(&["g", "a"]), ..RankSpec::default() };
    assert_eq!(named_columns(&spec), ["a,b:desc", "a,b", "a", "b:desc", "b", "g"]);
}
