//! A shard whose rows have been sent their places.

use std::{ops::Range, sync::Arc};

use arrow_array::{Array, UInt64Array};
use sonik_core::BLOCK_ROWS;
use sonik_keys::KeyPart;
use sonik_proto::Fault;

use crate::{
    division::not_encoded,
    key::{Key, part},
    ranks::{Number, Ranking},
    source::{KeyReader, Source},
};

/// A shard's keys, and one of its rankings.
pub(crate) struct PlacedShard {
    pub source: Arc<dyn Source>,
    pub rows: u64,
    pub keys: Vec<Arc<Key>>,
    pub ranking: Ranking,
    /// Reads the key columns again. Only a job that finds quantiles keeps it.
    pub reader: Option<Arc<KeyReader>>,
}

/// A block of which some rows have a place.
pub(super) struct Block<'a> {
    pub shard: &'a PlacedShard,
    pub rows: Range<u64>,
}

impl PlacedShard {
    pub(super) fn blocks(&self) -> impl Iterator<Item = Block<'_>> {
        let starts = (0..self.rows).step_by(BLOCK_ROWS);
        let blocks = starts.map(|start| Block { shard: self, rows: start..self.rows.min(start + BLOCK_ROWS as u64) });
        blocks.filter(|block| self.ranking.has_near(Number::Place, block.rows.clone()))
    }

    /// Its name in messages.
    pub(super) fn label(&self) -> &str {
        self.source.file().map_or(self.source.name(), |shard| &shard.file().label)
    }
}

impl Block<'_> {
    /// One number for each row. It is null where none was delivered.
    pub(super) fn numbers(&self, which: Number) -> Result<UInt64Array, Fault> {
        let (values, given) = self.shard.ranking.numbers(which, self.rows.clone())?;
        Ok(UInt64Array::new(values.into(), given))
    }

    /// The rows that have a place: each one's index in the block, and that place.
    pub(super) fn places(&self) -> Result<Vec<(usize, u64)>, Fault> {
        let places = self.numbers(Number::Place)?;
        let values = places.values();
        Ok(match places.nulls() {
            Some(given) => given.valid_indices().map(|row| (row, values[row])).collect(),
            None => values.iter().copied().enumerate().collect(),
        })
    }

    /// The key at `index` of the `rows`, which ascend, in their order.
    pub(super) fn key(&self, index: u32, rows: impl Iterator<Item = usize>) -> Result<KeyPart, Fault> {
        let key = self.shard.keys.get(index as usize).ok_or_else(|| not_encoded(index))?;
        let mut rows = rows.peekable();
        let (mut taken, mut start) = (Vec::new(), 0);
        for part in key.load(self.rows.clone())? {
            let end = start + part.rows();
            let own = std::iter::from_fn(|| rows.next_if(|&row| row < end));
            taken.push(part::take(&part, &own.map(|row| (row - start) as u16).collect::<Vec<_>>()));
            start = end;
        }
        Ok(part::concatenate_whole(&taken))
    }
}

/// The one of the ascending `spans` that holds `place`.
pub(super) fn span_of(spans: &[Range<u64>], place: u64) -> Option<&Range<u64>> {
    // A request often covers only a small part of all places.
    if place < spans.first()?.start || place >= spans.last()?.end {
        return None;
    }
    spans.get(spans.partition_point(|span| span.end <= place)).filter(|span| span.start <= place)
}
