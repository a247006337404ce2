//! Several shards printed as one table.

use std::io::{self, Write};

use sonik_proto::{FaultKind, v1::WriteOptions};
use sonik_shards::{PrintOptions, print};

use crate::support::{RANKS_ONLY, Ranks, Sample, printed};

fn print_two(first: (&str, Ranks), second: (&str, Ranks), options: PrintOptions) -> String {
    let samples = [Sample::csv(first.0), Sample::csv(second.0)];
    let shards = samples.each_ref().map(|sample| sample.open("x").unwrap());
    printed(&[(&shards[0], &first.1), (&shards[1], &second.1)], &options)
}

#[test]
fn columns_are_matched_by_name_and_none_is_lost() {
    let (first, second) = ("a,x,a\n1,2,3\n", "X ;b;a\n4,5;6;7\n");
    let text = print_two((first, Ranks::counting()), (second, Ranks::counting()), PrintOptions::default());
    assert_eq!(text, "a,x,a,b,rank\n1,2,3,,1\n7,\"4,5\",,6,1\n");
}

#[test]
fn sorted_rows_keep_ties_in_input_order_and_put_the_unranked_last() {
    let sorted = |top: Option<i64>, write| {
        let first = Ranks { top, ..Ranks::listed(&[None, Some(4), Some(2)]) };
        let second = Ranks { top, ..Ranks::listed(&[Some(2), None, Some(1)]) };
        print_two(("x\na\nb\nc\n", first), ("x\nd\ne\nf\n", second), PrintOptions { sorted: true, table: false, write })
    };
    assert_eq!(sorted(None, WriteOptions::default()), "x,rank\nf,1\nc,2\nd,2\nb,4\na,\ne,\n");
    assert_eq!(sorted(Some(2), WriteOptions::default()), "x,rank\nf,1\nc,2\nd,2\n");
    assert_eq!(sorted(None, RANKS_ONLY), "rank\n1\n2\n2\n4\n\"\"\n\"\"\n");
}

#[test]
fn a_table_is_aligned_and_sends_no_control_characters() {
    let (first, second) = ("name,x\n東京,5\n", "name,x\n\"a\n\u{1b}\",120\n");
    let options = PrintOptions { table: true, ..PrintOptions::default() };
    let text = print_two((first, Ranks::counting()), (second, Ranks::listed(&[None])), options);
    let expected = ["name         x  rank", "---------  ---  ----", "東京         5     1", "a\\n\\u{1b}  120"];
    assert_eq!(text.lines().collect::<Vec<_>>(), expected);
}

#[test]
fn loose_quoting_is_printed_as_strict_csv() {
    let sample = Sample::csv("a,x\n5\" disk,1\n \"b,c\" ,2\n");
    assert_eq!(sample.printed("x"), "a,x,rank\n\"5\"\" disk\",1,1\n\"b,c\",2,2\n");
}

#[test]
fn formulas_are_made_inert_on_request_and_numbers_are_not() {
    let sample = Sample::csv("@a,x\n=1+1,-2.5e3\n\" +A1,B\",+7\n-2+3,-\n");
    let write = WriteOptions { escape_formulas: true, ranks_only: false };
    let expected = "'@a,x,rank\n'=1+1,-2.5e3,1\n\"' +A1,B\",+7,2\n'-2+3,-,3\n";
    let options = PrintOptions { write, ..PrintOptions::default() };
    assert_eq!(printed(&[(&sample.open("x").unwrap(), &Ranks::counting())], &options), expected);
    assert_eq!(sample.result("x", &Ranks::counting(), write), expected.as_bytes());
    assert!(sample.printed("x").contains("\n=1+1,"));
}

#[test]
fn a_closed_pipe_is_no_failure_but_a_full_disk_is() {
    struct Failing(io::ErrorKind);
    impl Write for Failing {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(self.0.into())
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let sample = Sample::csv("7\n".repeat(50_000));
    let shard = sample.open("").unwrap();
    let print_to = |kind| print(&[(&shard, &Ranks::counting())], &PrintOptions::default(), &mut Failing(kind));
    assert_eq!(print_to(io::ErrorKind::BrokenPipe), Ok(()));
    assert_eq!(print_to(io::ErrorKind::StorageFull).unwrap_err().kind(), FaultKind::Storage);
}
