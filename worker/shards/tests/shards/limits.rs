//! The stated limits: what meets one is read, and what exceeds it is refused.

use crate::support::Sample;

const MIB: usize = 1 << 20;

#[test]
fn a_cell_may_hold_16_mib() {
    let with_cell = |bytes| Sample::csv(format!("a,x\n{}{},2\n", "1,1\n".repeat(200_000), "y".repeat(bytes)));
    assert_eq!(with_cell(16 * MIB).cells("x").last().unwrap(), "2");
    with_cell(16 * MIB + 1).assert_refused("x", &["line 200002", "16 MiB"]);
}

#[test]
fn an_open_quote_is_given_up_after_16_mib() {
    let rest = format!("{},1\n", "y".repeat(1000)).repeat(18_000);
    Sample::csv(format!("a,x\n1,2\n\"{rest}")).assert_refused("x", &["line 3", "not closed within 16 MiB"]);
}

#[test]
fn a_line_may_not_exceed_64_mib() {
    Sample::csv("y".repeat(65 * MIB)).assert_refused("x", &["line 1", "64 MiB"]);
}

#[test]
fn a_table_may_have_100_000_columns() {
    let with_columns =
        |count: usize| Sample::csv(format!("{}x\n{}7\n", "c,".repeat(count - 1), "1,".repeat(count - 1)));
    assert_eq!(with_columns(100_000).cells("x"), ["7"]);
    with_columns(100_001).assert_refused("x", &["line 1", "100000 columns"]);
}

#[test]
fn json_may_nest_128_deep() {
    let nested = |depth: usize| {
        let (open, close) = ("[".repeat(depth - 1), "]".repeat(depth - 1));
        Sample::new("t.jsonl", format!("{{\"s\":\"[\\\"[\",\"y\":{open}{close},\"x\":7}}\n"))
    };
    assert_eq!(nested(128).cells("x"), ["7"]);
    nested(129).assert_refused("x", &["line 1", "128 deep"]);
}
