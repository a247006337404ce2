//! The options that say what a key is, and key types as files hold them.

use std::sync::Arc;

use arrow_array::{ArrayRef, DictionaryArray, Int8Array, Int64Array, RecordBatch, StringArray, types::Int8Type};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use parquet::{
    arrow::ArrowWriter,
    file::properties::{WriterProperties, WriterPropertiesBuilder},
};

use crate::{
    cases::{rank_cells, rank_files, rank_typed},
    support::Sandbox,
};

#[test]
fn each_key_has_its_own_direction_and_place_for_missing_values() {
    let files = ["Team,Goals\nb,1\n,7\na,\n", " goals ,TEAM\n3,a\n5,b\n"];
    let outcome = rank_files(&files, "--by team:nulls-last --by goals:desc:nulls-first --ranks-only");
    assert_eq!(outcome.column("rank"), "4 5 1 2 3");
}

#[test]
fn a_name_may_hold_the_signs_of_the_key_syntax() {
    let file = ["\"w,h\",t:desc,w\n2,1,0\n1,2,0\n"];
    assert_eq!(rank_files(&file, "--by w,h").column("rank"), "2 1");
    assert_eq!(rank_files(&file, "--by t:desc").column("rank"), "1 2");
    rank_files(&file, "--by w:down").fails(2, &["w:down", ":desc"]);
    rank_files(&file, "").fails(2, &["--by"]);
}

#[test]
fn keys_of_every_width_rank_alike_in_both_scans() {
    let wide = format!("-{}", "9".repeat(60));
    let shards: [(DataType, &[&str]); 4] = [
        (DataType::Decimal256(70, 2), &[&wide, "0.25", "null"]),
        (DataType::Float16, &["0.25", "-inf"]),
        (DataType::UInt64, &["18446744073709551615"]),
        (DataType::Float64, &["18446744073709551616", "NaN"]),
    ];
    for scan in ["lsb", "msb"] {
        assert_eq!(rank_typed(&shards, &format!("--scan {scan}")).column("rank"), "2 3 - 3 1 4 5 -");
    }
}

#[test]
fn shards_without_a_common_order_are_both_named() {
    let shards: [(DataType, &[&str]); 2] = [(DataType::Int64, &["10"]), (DataType::Utf8, &["9"])];
    rank_typed(&shards, "").fails(1, &["Int64 in", "0.parquet", "Utf8 in", "1.parquet", "--type"]);
    assert_eq!(rank_typed(&shards, "--type v=int").column("rank"), "2 1");
    assert_eq!(rank_typed(&shards, "--type V=text").column("rank"), "1 2");
}

#[test]
fn a_zone_reconciles_local_times_with_instants() {
    let stamp = |zone: Option<&str>| DataType::Timestamp(TimeUnit::Microsecond, zone.map(Into::into));
    let shards: [(DataType, &[&str]); 2] =
        [(stamp(None), &["2020-01-01 09:00:00"]), (stamp(Some("UTC")), &["2020-01-01T10:00:00Z"])];
    rank_typed(&shards, "").fails(1, &["0.parquet", "1.parquet", "--timezone"]);
    assert_eq!(rank_typed(&shards, "--timezone -03:00").column("rank"), "2 1");
}

#[test]
fn overrides_settle_what_cannot_be_guessed() {
    let ranks = |cells, options| rank_cells(&[cells], &format!("--by v {options}")).column("rank");
    assert_eq!(ranks(&["-1", "5", "gone", "3"], "--null-values -1,gone"), "- 2 - 1");
    assert_eq!(ranks(&["06/07/2022", "01/08/2022"], "--date-format mdy"), "2 1");
    assert_eq!(ranks(&["0121", "1220"], "--date-format %m%y"), "2 1");
    assert_eq!(ranks(&["1,500", "20"], "--decimal-mark comma"), "1 2");
    assert_eq!(ranks(&[" b", "a"], "--trim"), "2 1");
}

#[test]
fn a_wrong_override_is_refused() {
    let run = |options| rank_cells(&[&["1"]], &format!("--by v {options}"));
    run("--type v=whole").fails(2, &["COL=TYPE", "decimal"]);
    run("--date-format DD.MM").fails(2, &["--date-format", "strftime"]);
    run("--timezone Nowhere").fails(2, &["--timezone", "Nowhere"]);
    run("--type w=int").fails(1, &["--type", "no column \"w\""]);
}

#[test]
fn an_unusual_guess_is_reported_once() {
    let outcome = rank_cells(&[&["7,5"], &["12,25"]], "--by v").succeeds();
    assert_eq!(outcome.stderr.matches("decimal comma").count(), 1, "{}", outcome.stderr);
}

/// Writes `v.parquet`, with a row for each of three ordered `categories`, in that order.
fn ordered_parquet(categories: ArrayRef, properties: WriterPropertiesBuilder) -> Sandbox {
    let column: ArrayRef = Arc::new(DictionaryArray::new(Int8Array::from(vec![0, 1, 2]), categories));
    let schema =
        Arc::new(Schema::new(vec![Field::new("v", column.data_type().clone(), true).with_dict_is_ordered(true)]));
    let mut writer =
        ArrowWriter::try_new(Vec::new(), schema.clone(), Some(properties.build())).expect("the schema is valid");
    writer.write(&RecordBatch::try_new(schema, vec![column]).expect("it fits the schema")).expect("memory takes it");
    let sandbox = Sandbox::new();
    sandbox.write("v.parquet", writer.into_inner().expect("memory takes it"));
    sandbox
}

#[test]
fn categories_are_ranked_in_their_order_only_if_the_file_is_sure_to_hold_it() {
    let levels = || Arc::new(StringArray::from(vec!["low", "mid", "high"]));
    let as_pyarrow = || WriterProperties::builder().set_created_by("parquet-cpp-arrow version 20.0.0".into());
    assert_eq!(ordered_parquet(levels(), as_pyarrow()).run("rank v.parquet").column("rank"), "1 2 3");
    for properties in [as_pyarrow().set_dictionary_enabled(false), WriterProperties::builder()] {
        let sandbox = ordered_parquet(levels(), properties);
        sandbox.run("rank v.parquet").fails(1, &["v.parquet", "order of its categories", "--type v=text"]);
        assert_eq!(sandbox.run("rank v.parquet --type v=text").column("rank"), "2 3 1");
    }
    let sandbox = ordered_parquet(Arc::new(Int64Array::from(vec![10, 9, 11])), as_pyarrow());
    sandbox.run("rank v.parquet").fails(1, &["--type v=decimal"]);
    assert_eq!(sandbox.run("rank v.parquet --type v=decimal").column("rank"), "2 1 3");
}

#[test]
fn the_top_rows_keep_the_order_of_their_categories() {
    // The first row is cut, so the others appear in another order than the dictionary's.
    let levels: DictionaryArray<Int8Type> = [Some("low"), Some("high"), None, Some("low")].into_iter().collect();
    let columns: Vec<ArrayRef> = vec![Arc::new(Int64Array::from(vec![9, 1, 2, 3])), Arc::new(levels)];
    let level = Field::new("level", columns[1].data_type().clone(), true).with_dict_is_ordered(true);
    let schema = Arc::new(Schema::new(vec![Field::new("x", columns[0].data_type().clone(), false), level]));
    let properties = WriterProperties::builder().set_created_by("parquet-cpp-arrow version 20.0.0".into());
    let mut writer = ArrowWriter::try_new(Vec::new(), schema.clone(), Some(properties.build())).unwrap();
    writer.write(&RecordBatch::try_new(schema, columns).unwrap()).unwrap();
    let sandbox = Sandbox::new();
    sandbox.write("t.parquet", writer.into_inner().unwrap()).run("rank t.parquet --by x --top 3 --out out").succeeds();
    assert_eq!(sandbox.run("rank out --by level --as again").column("again"), "2 - 1");
}
