//! What each option of `sonik rank` means, on lists short enough to rank by hand.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, UInt64Array, cast::AsArray, types::Int64Type};

use crate::support::{Outcome, Sandbox};

/// Two shards. In order, x is 10, 20, 20, 20, 30, with one missing.
fn rank(options: &str) -> Outcome {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "g,x,y\np,20,1\nq,10,2\np,,3\n").write("b.csv", "g,x,y\n,20,3\np,30,1\nq,20,\n");
    sandbox.run(&format!("rank a.csv b.csv {options}"))
}

#[test]
fn every_method_gives_its_ranks_in_every_scan() {
    let cases = [
        ("--by x", "2 1 - 2 3 2"),
        ("--by x --method rank", "2 1 - 2 5 2"),
        ("--by x --method max", "4 1 - 4 5 4"),
        ("--by x --method average", "3.0 1.0 - 3.0 5.0 3.0"),
        ("--by x:desc --method row-number", "2 5 - 3 1 4"),
        ("--by x --method percent-rank", "0.25 0.0 - 0.25 1.0 0.25"),
        ("--by x --method cume-dist", "0.8 0.2 - 0.8 1.0 0.8"),
        ("--by x --method ntile:2", "1 1 - 1 2 2"),
        ("--by x --method average --pct", "0.6 0.2 - 0.6 1.0 0.6"),
        ("--by x --pct --nulls last", "0.5 0.25 1.0 0.5 0.75 0.5"),
        ("--by x:desc --nulls first", "3 4 1 3 2 3"),
        ("--by x:desc:nulls-last --nulls first", "2 3 4 2 1 2"),
        ("--by x,y:desc", "3 1 - 2 4 -"),
        ("--by g:desc:nulls-last --by x --method min", "3 1 - 5 4 2"),
        ("--by x:desc --partition-by g", "2 2 - 1 1 1"),
    ];
    for (options, ranks) in cases {
        for scan in ["auto", "lsb --planes-per-round 1"] {
            assert_eq!(rank(&format!("{options} --scan {scan}")).column("rank"), ranks, "{options} --scan {scan}");
        }
    }
}

#[test]
fn top_keeps_the_ties_at_its_edge_and_sorted_places_the_rows() {
    assert_eq!(rank("--by x --top 2 --method ordinal").column("rank"), "2 1 3 4");
    assert_eq!(rank("--by x:desc --top 1 --partition-by g").column("x"), "20 30 20");
    let sorted = rank("--by x:desc --sorted").stdout;
    assert_eq!(sorted, "g,x,y,rank\np,30,1,1\np,20,1,2\n,20,3,2\nq,20,,2\nq,10,2,3\np,,3,\n");
}

#[test]
fn each_ranks_every_key_and_combine_ranks_their_sum() {
    let outcome = rank("--by x,y --each --combine sum --method min");
    assert_eq!(
        ["rank_x", "rank_y", "rank"].map(|name| outcome.column(name)),
        ["2 1 - 2 5 2", "1 3 4 4 1 -", "1 2 - 3 3 -"]
    );
    assert_eq!(rank("--by x,y --each --combine sum --top 2 --sorted").column("rank"), "1 1");
}

#[test]
fn fractions_are_summed_exactly() {
    // As floats, 0.1 + 0.2 exceeds 0.3 + 0.0, and sums that are equal would not tie.
    let ys = [10, 2, 1, 0, 3, 4, 5, 6, 7, 8, 9];
    let rows: String = ys.iter().enumerate().map(|(x, y)| format!("{x},{y}\n")).collect();
    let outcome = Sandbox::new()
        .write("t.csv", format!("x,y\n{rows}"))
        .run("rank t.csv --by x,y --each --combine sum --method percent-rank");
    assert!(outcome.column("rank").starts_with("0.5 0.0 0.0 0.0 0.3 "), "{}", outcome.stdout);
}

#[test]
fn an_early_stop_says_so_and_bounds_the_ranks() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "x\n7\n2\n1\n5\n4\n");
    let high = sandbox.run("rank t.csv --stop-after-bits 1 --no-rebase");
    assert_eq!(
        ["rank", "rank_low", "rank_high"].map(|name| high.column(name)),
        ["2 1 1 2 2", "3 1 1 3 3", "5 2 2 5 5"]
    );
    assert!(high.stderr.contains("partial"));
    assert_eq!(sandbox.run("rank t.csv --stop-after-bits 2 --no-rebase --scan lsb").column("rank"), "4 3 2 2 1");
    assert_eq!(sandbox.run("rank t.csv --deadline 0s").column("rank_high"), "5 5 5 5 5");
    let unhurried = sandbox.run("rank t.csv --deadline 1h");
    assert_eq!(unhurried.column("rank_high"), "5 2 1 4 3");
    assert!(!unhurried.stderr.contains("partial"));
}

#[test]
fn an_early_stop_charges_a_text_only_for_the_bytes_it_has() {
    let outcome = Sandbox::new().write("t.csv", "t,v\na,1\na,2\nb,3\n").run("rank t.csv --by t,v --stop-after-bits 10");
    assert_eq!(outcome.column("rank_high"), "1 2 3");
}

#[test]
fn variables_set_options_and_flags() {
    let sandbox = Sandbox::new();
    let variables = [("SONIK_METHOD", "max"), ("SONIK_PCT", "1"), ("SONIK_SORTED", "no")];
    let output =
        sandbox.write("t.csv", "x\n7\n3\n").command().args(["rank", "t.csv"]).envs(variables).output().unwrap();
    assert_eq!(String::from_utf8(output.stdout).unwrap(), "x,rank\n7,1.0\n3,0.5\n");
}

#[test]
fn explain_prints_the_papers_rank_lists() {
    let text = Sandbox::new().run("explain 7 2 1 5 4").succeeds().stdout;
    let lists: Vec<&str> = text.lines().filter_map(|line| line.strip_prefix("  ranks  ")).collect();
    assert_eq!(lists, ["{2,1,2,2,1}", "{4,3,2,2,1}", "{5,2,1,4,3}"]);
    let extremes = Sandbox::new().run(&format!("explain {} -1 {} -1", i128::MAX, i128::MIN)).succeeds();
    assert!(extremes.stdout.ends_with("{3,2,1,2}\n"));
}

#[test]
fn full_range_integers_rank_as_a_sort_does_for_any_split() {
    for seed in 0..6 {
        let (random, sandbox, mut all) = (&mut fastrand::Rng::with_seed(seed), Sandbox::new(), Vec::new());
        for (shard, rows) in [0, 63, 64, 65, 65_535 + seed as usize % 3].into_iter().enumerate() {
            let bits =
                (0..rows).map(|_| random.choice([0, u64::MAX, 1 << 63]).unwrap() ^ random.u64(..) >> random.u32(..64));
            let column: ArrayRef = if seed < 3 && (seed == 0 || shard % 2 == 0) {
                let values: Vec<u64> = bits.collect();
                all.extend(values.iter().map(|&value| i128::from(value)));
                Arc::new(UInt64Array::from(values))
            } else {
                let values: Vec<i64> = bits.map(u64::cast_signed).collect();
                all.extend(values.iter().map(|&value| i128::from(value)));
                Arc::new(Int64Array::from(values))
            };
            sandbox.write_parquet(&format!("in/{shard}.parquet"), &[("x", column)]);
        }
        let scan = ["msb", "lsb", "msb --memory-limit 500KiB"][seed as usize % 3];
        sandbox.run(&format!("rank in --method min --out out --scan {scan}")).succeeds();
        let batches = (0..5).map(|shard| sandbox.read_parquet(&format!("out/{shard}.parquet")));
        let ranks = batches.flat_map(|batch| batch["rank"].as_primitive::<Int64Type>().values().to_vec());
        let mut sorted = all.clone();
        sorted.sort_unstable();
        assert!(ranks.eq(all.iter().map(|key| sorted.partition_point(|other| other < key) as i64 + 1)), "seed {seed}");
    }
}

#[test]
fn options_that_cannot_work_are_refused_with_the_way_out() {
    rank("--by x --method median").fails(2, &["median", "ntile:N"]);
    rank("--by x --method cume-dist --pct").fails(2, &["--pct"]);
    rank("--by x --combine sum").fails(2, &["--each"]);
    rank("--by x,y --each --combine sum --top 1 --deadline 1s").fails(2, &["no bounds"]);
    rank("--by x --as Y").fails(1, &["\"y\"", "--as"]);
    rank("--by x --top 0").fails(2, &["--top"]);
    rank("--by x,x:desc --each").fails(2, &["rank_x"]);
    rank("--by x --dataset flights").fails(2, &["either paths or --coordinator"]);
    rank("--by x --as y").fails(1, &["a.csv", "\"y\"", "--as"]);
    rank("--by x --scan lsb --memory-limit 1KiB").fails(1, &["needs 1MiB", "--memory-limit", "--scan msb"]);
    Sandbox::new().run("rank").fails(2, &["name the files"]);
}
