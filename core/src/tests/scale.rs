//! What only shows with many rows, or long keys.

use fastrand::Rng;

use super::{
    model::by_sorting,
    table::{Table, Value},
};
use crate::{BLOCK_ROWS, Field, Method, Plan, Planes, Ranker, Role, Scan, Step, TooLarge, Width};

fn min_rank_by(width: Width) -> Plan {
    Plan::new(vec![Field { role: Role::Key, width, descending: false }], Method::Min)
}

#[test]
fn blocks_around_the_full_size_rank_as_a_sort_does() {
    let mut random = Rng::with_seed(1);
    let block_rows = vec![BLOCK_ROWS - 1, BLOCK_ROWS, 0, 1, BLOCK_ROWS];
    let keys = (0..3 * BLOCK_ROWS).map(|_| (random.u64(..) >> random.choice([0, 0, 50, 62]).unwrap()).into());
    let (table, plan) = (Table { block_rows, ..Table::of_numbers(keys) }, min_rank_by(Width::Fixed(64)));
    let truth = by_sorting(&table, &plan);
    for (scan, memory_limit) in [(Scan::Msb, u64::MAX), (Scan::Msb, 1 << 20), (Scan::Lsb, u64::MAX)] {
        assert!(table.rank(&Plan { scan, memory_limit, ..plan.clone() }).ranked == truth, "{scan:?} {memory_limit}");
    }
}

#[test]
fn random_keys_cost_few_bits_and_their_top_fewer() {
    let (mut random, rows) = (Rng::with_seed(2), 1 << 18);
    let (table, plan) = (Table::of_numbers((0..rows).map(|_| random.u64(..).into())), min_rank_by(Width::Fixed(64)));
    assert!(table.rank(&plan).bits_read < rows * 26);
    assert!(table.rank(&Plan { top: Some(100), ..plan }).bits_read < rows * 4);
}

#[test]
fn a_long_text_does_not_widen_the_others() {
    let mut rows: Vec<_> = (0..20_000).map(|row| vec![Value::Text(format!("{row}").into())]).collect();
    rows.push(vec![Value::Text(vec![b'7'; 1 << 20])]);
    let (table, plan) = (Table::in_full_blocks(rows), min_rank_by(Width::Text { longest: 0 }));
    let run = table.rank(&plan);
    assert!(run.ranked == by_sorting(&table, &plan));
    assert!(run.bits_read < 20_000 * 64, "{}", run.bits_read);
}

#[test]
fn a_long_common_prefix_takes_few_rounds() {
    let text = |row| vec![Value::Text([vec![b'x'; 10_000], format!("{row}").into()].concat())];
    let (table, plan) = (Table::in_full_blocks((0..50).map(text).collect()), min_rank_by(Width::Text { longest: 0 }));
    let run = table.rank(&plan);
    assert_eq!(run.ranked, by_sorting(&table, &plan));
    assert!(run.rounds <= 12, "{}", run.rounds);
}

#[test]
fn a_budget_that_cannot_work_is_refused_with_one_that_can() {
    for scan in [Scan::Lsb, Scan::Msb] {
        let start = |memory_limit| {
            Ranker::new(Plan { scan, memory_limit, ..min_rank_by(Width::Fixed(8)) }, vec![BLOCK_ROWS; 100]).err()
        };
        let Some(TooLarge::Memory { need }) = start(1000) else { panic!("{scan:?} was not refused") };
        assert_eq!((start(need), start(need - 1)), (None, Some(TooLarge::Memory { need })));
    }
}

#[test]
fn ranks_pass_two_to_the_thirty_two() {
    // Each block's rows share a key: 0, but for the first two blocks.
    let (blocks, key_of) = (80_000, |block: usize| 2usize.saturating_sub(block));
    let plan = Plan { memory_limit: 8 << 30, bounds: true, ..min_rank_by(Width::Fixed(2)) };
    let (mut ranker, mut ranks) = (Ranker::new(plan, vec![BLOCK_ROWS; blocks]).unwrap(), vec![(0, 0); blocks]);
    loop {
        match ranker.step() {
            Step::Read(round) => ranker.give(Vec::from_iter(round.rows.iter().map(|(block, rows)| {
                let mut planes = Planes::new(rows.count(), 0);
                round.planes.clone().for_each(|plane| planes.push_constant(key_of(*block) >> (1 - plane) & 1 == 1));
                planes
            }))),
            Step::Deliver(parts) => {
                for part in parts {
                    ranks[part.block] = (part.numerators.unwrap().base, part.highs.unwrap().base);
                }
            }
            Step::Done { .. } => break,
        }
    }
    let (block, zeros) = (BLOCK_ROWS as u64, (blocks as u64 - 2) * BLOCK_ROWS as u64);
    assert!(zeros > 1 << 32);
    assert_eq!(ranks[..2], [(zeros + block + 1, zeros + 2 * block), (zeros + 1, zeros + block)]);
    assert!(ranks[2..].iter().all(|&rank| rank == (1, zeros)));
}
