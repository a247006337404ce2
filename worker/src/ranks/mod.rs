//! The ranks that a shard was sent. They stay packed until they are written.

mod columns;
mod sum;

use std::{ops::Range, sync::Arc};

use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder, NullBuffer};
pub(crate) use columns::ResultColumns;
use sonik_core::{BLOCK_ROWS, Numbers, RowSet};
use sonik_proto::{Fault, v1::RankChunk, wire::unpack_numbers};
pub(crate) use sum::sum_key;

/// Which of a row's numbers.
#[derive(Clone, Copy)]
enum Number {
    Numerator,
    Denominator,
    Low,
    High,
    Place,
}

/// One chunk's numbers, in the order of [`Number`].
pub(crate) struct Delivery {
    rows: RowSet,
    numbers: Vec<Option<Numbers>>,
}

impl Delivery {
    pub(crate) fn unpack(chunk: RankChunk, rows: RowSet) -> Result<Self, Fault> {
        let numbers = [chunk.numerators, chunk.denominators, chunk.lows, chunk.highs, chunk.places];
        let numbers = numbers.into_iter().map(|packed| packed.map(|all| unpack_numbers(all, rows.count())).transpose());
        Ok(Self { numbers: numbers.collect::<Result<_, _>>()?, rows })
    }
}

/// One ranking of one shard.
#[derive(Clone, Default)]
pub(crate) struct Ranking {
    blocks: Vec<Vec<Arc<Delivery>>>,
}

impl Ranking {
    pub(crate) fn add(&mut self, block: usize, delivery: Delivery) {
        self.blocks.resize_with(self.blocks.len().max(block + 1), Vec::new);
        self.blocks[block].push(Arc::new(delivery));
    }

    /// One number for each of `rows`, and which rows were given none, if any was not.
    fn numbers(&self, which: Number, rows: Range<u64>) -> (Vec<u64>, Option<NullBuffer>) {
        let mut values = vec![0; (rows.end - rows.start) as usize];
        let mut given = BooleanBufferBuilder::new(values.len());
        while given.len() < values.len() {
            let (done, row) = (given.len(), rows.start + given.len() as u64);
            let (block, first) = ((row / BLOCK_ROWS as u64) as usize, (row % BLOCK_ROWS as u64) as usize);
            let end = values.len().min(done + BLOCK_ROWS - first);
            given.append_buffer(&self.fill(which, block, first, &mut values[done..end]));
        }
        (values, Some(NullBuffer::new(given.finish())).filter(|given| given.null_count() > 0))
    }

    /// Fills in the rows of `block` from `first` on, and says which of them have a number.
    fn fill(&self, which: Number, block: usize, first: usize, values: &mut [u64]) -> BooleanBuffer {
        let (mut given, mut unpacked) = (vec![0u64; values.len().div_ceil(64)], Vec::new());
        for delivery in self.blocks.get(block).into_iter().flatten() {
            let Some(numbers) = &delivery.numbers[which as usize] else { continue };
            if delivery.rows.is_all() {
                numbers.unpack(first, values);
                given.fill(u64::MAX);
                continue;
            }
            let list = delivery.rows.to_list();
            let [from, to] =
                [first, first + values.len()].map(|end| list.partition_point(|&row| usize::from(row) < end));
            unpacked.resize(to - from, 0);
            numbers.unpack(from, &mut unpacked);
            for (row, &value) in list[from..to].iter().map(|&row| usize::from(row) - first).zip(&unpacked) {
                values[row] = value;
                given[row / 64] |= (1u64 << (row % 64)).to_le();
            }
        }
        BooleanBuffer::new(given.into(), 0, values.len())
    }
}
