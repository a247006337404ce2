//! A table in memory that answers a ranker's rounds bit by bit.

use crate::{Numbers, Plan, Planes, RankedRows, Ranker, Step, Width, budget::Budget};

/// One field of one row.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Number(u128),
    Text(Vec<u8>),
}

#[derive(Debug, Clone)]
pub struct Table {
    /// Each row's value for each field.
    pub rows: Vec<Vec<Value>>,
    pub block_rows: Vec<usize>,
}

/// What was delivered to one row.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Ranked {
    pub numerator: Option<u64>,
    pub denominator: Option<u64>,
    pub low: Option<u64>,
    pub high: Option<u64>,
    pub place: Option<u64>,
}

#[derive(Debug)]
pub struct Run {
    pub ranked: Vec<Ranked>,
    pub exact: bool,
    pub rounds: usize,
    pub bits_read: u64,
}

impl Value {
    fn bit(&self, width: Width, plane: u64) -> bool {
        match (self, width) {
            (Self::Number(number), Width::Fixed(bits)) => number >> (u64::from(bits) - 1 - plane) & 1 == 1,
            (Self::Text(text), _) => {
                text.get(plane as usize / 9).is_some_and(|&byte| (256 | u32::from(byte)) >> (8 - plane % 9) & 1 == 1)
            }
            _ => panic!("a number needs a fixed width"),
        }
    }
}

impl Table {
    pub fn of_numbers(numbers: impl IntoIterator<Item = u128>) -> Self {
        Self::in_full_blocks(numbers.into_iter().map(|number| vec![Value::Number(number)]).collect())
    }

    pub fn in_full_blocks(rows: Vec<Vec<Value>>) -> Self {
        Self { block_rows: rows.chunks(crate::BLOCK_ROWS).map(<[_]>::len).collect(), rows }
    }

    pub fn rank(&self, plan: &Plan) -> Run {
        self.rank_within(plan, Budget::new(plan, &self.block_rows).unwrap(), usize::MAX)
    }

    /// Time is up after `timely_rounds` rounds.
    pub fn rank_within(&self, plan: &Plan, budget: Budget, timely_rounds: usize) -> Run {
        let starts: Vec<usize> = (0..self.block_rows.len()).map(|end| self.block_rows[..end].iter().sum()).collect();
        let mut ranker = Ranker::within(budget, plan.clone(), self.block_rows.clone());
        let mut run = Run { ranked: vec![Ranked::default(); self.rows.len()], exact: false, rounds: 0, bits_read: 0 };
        loop {
            match ranker.step() {
                Step::Read(round) if round.optional && run.rounds >= timely_rounds => {}
                Step::Read(round) => {
                    run.rounds += usize::from(!round.continues);
                    let answer = round.rows.iter().map(|(block, set)| {
                        let (rows, mut planes) = (set.to_list(), Planes::new(set.count(), 0));
                        let value = |row: &u16| &self.rows[starts[*block] + usize::from(*row)][round.field];
                        for plane in round.planes.clone() {
                            let bit = |row| u32::from(value(row).bit(plan.fields[round.field].width, plane));
                            planes.push_digits(&rows.iter().map(bit).collect::<Vec<_>>(), 1);
                            run.bits_read += rows.len() as u64;
                        }
                        planes
                    });
                    ranker.give(answer.collect());
                }
                Step::Deliver(ranks) => {
                    ranks.iter().for_each(|part| store(part, &mut run.ranked[starts[part.block]..]))
                }
                Step::Done { exact } => {
                    run.ranked.iter_mut().filter(|row| row.numerator.is_none()).for_each(|row| row.denominator = None);
                    return Run { exact, ..run };
                }
            }
        }
    }
}

fn store(part: &RankedRows, block: &mut [Ranked]) {
    let mut fill = |numbers: &Option<Numbers>, cell: fn(&mut Ranked) -> &mut Option<u64>| {
        let Some(numbers) = numbers else { return };
        let mut values = vec![0; part.rows.count()];
        numbers.unpack(0, &mut values);
        for (row, value) in part.rows.to_list().into_iter().zip(values) {
            let earlier = cell(&mut block[usize::from(row)]).replace(value);
            assert!(earlier.is_none_or(|earlier| earlier == value), "row {row} was given two numbers");
        }
    };
    fill(&part.numerators, |row| &mut row.numerator);
    fill(&part.denominators, |row| &mut row.denominator);
    fill(&part.lows, |row| &mut row.low);
    fill(&part.highs, |row| &mut row.high);
    fill(&part.places, |row| &mut row.place);
}
