//! Numbers the blocks of all shards in one sequence, which is all that the core knows of the table.

use bytesize::ByteSize;
use sonik_core::{BLOCK_ROWS, RowSet, TooLarge};
use sonik_proto::{Fault, FaultKind, natural_order, v1::Rows, wire::pack_rows};

use super::Survey;

pub(super) struct Layout {
    blocks: Vec<Block>,
    sessions: Vec<String>,
}

struct Block {
    peer: usize,
    shard: u32,
    index: u64,
    rows: usize,
}

impl Layout {
    pub(super) fn new(survey: &Survey, memory_limit: u64) -> Result<Self, Fault> {
        // The row counts are the workers' word: check them before allocating by them.
        if survey.rows() / BLOCK_ROWS as u64 > memory_limit / size_of::<Block>() as u64 {
            let need = sonik_core::least_memory(survey.rows());
            return Err(refusal(TooLarge::Memory { need }, survey.rows(), memory_limit, false));
        }
        let mut blocks = Vec::new();
        for (peer, shards) in survey.peers.iter().map(|peer| &peer.shards).enumerate() {
            for (shard, total) in (0..).zip(shards.iter().map(|shard| shard.rows)) {
                let lengths = (0..total).step_by(BLOCK_ROWS).map(|start| (total - start).min(BLOCK_ROWS as u64));
                blocks.extend((0..).zip(lengths).map(|(index, rows)| Block {
                    peer,
                    shard,
                    index,
                    rows: rows as usize,
                }));
            }
        }
        if survey.is_ordered_by_shard_name {
            let name = |block: &Block| &survey.peers[block.peer].shards[block.shard as usize].name;
            blocks.sort_by(|a, b| natural_order(name(a), name(b)));
        }
        Ok(Self { blocks, sessions: survey.peers.iter().map(|peer| peer.session.clone()).collect() })
    }

    pub(super) fn block_rows(&self) -> Vec<usize> {
        self.blocks.iter().map(|block| block.rows).collect()
    }

    pub(super) fn session(&self, peer: usize) -> &str {
        &self.sessions[peer]
    }

    /// The worker that holds `block`, and that worker's name for `rows`.
    pub(super) fn locate(&self, block: usize, rows: &RowSet) -> (usize, Rows) {
        let block = &self.blocks[block];
        (block.peer, pack_rows(block.shard, block.index, rows))
    }
}

/// Says why `rows` rows cannot be ranked within `limit`, and what would do.
pub(super) fn refusal(reason: TooLarge, rows: u64, limit: u64, is_lsb: bool) -> Fault {
    let other_scan = if is_lsb { ", or use --scan msb, which ranks one range of keys at a time" } else { "" };
    FaultKind::Exhausted.fault(match reason {
        TooLarge::Memory { need } => format!(
            "ranking {rows} rows needs {}MiB of the coordinator's memory, and the limit is {}. \
             Raise --memory-limit{other_scan}",
            need.div_ceil(1 << 20),
            ByteSize(limit)
        ),
        TooLarge::LsbRows => format!("{reason}, and there are {rows}. Use --scan msb"),
    })
}
