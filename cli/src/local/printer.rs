//! Publishes a local result on standard output.

use std::{
    io::{self, IsTerminal},
    sync::OnceLock,
};

use sonik_proto::{Fault, v1::WriteOptions};
use sonik_shards::{PrintOptions, print};
use sonik_worker::{Publisher, RankedShard};

pub struct Printer {
    options: PrintOptions,
    staged: OnceLock<Vec<RankedShard>>,
}

impl Printer {
    pub fn new(sorted: bool, write: WriteOptions) -> Self {
        Self { options: PrintOptions { table: io::stdout().is_terminal(), sorted, write }, staged: OnceLock::new() }
    }
}

impl Publisher for Printer {
    fn stage(&self, _job: &str, shards: Vec<RankedShard>) -> Result<(), Fault> {
        self.staged.get_or_init(|| shards);
        Ok(())
    }

    fn commit(&self, _job: &str) -> Result<(), Fault> {
        let staged = self.staged.get().into_iter().flatten();
        let shards: Vec<_> = staged.filter_map(|shard| Some((shard.file()?, shard.columns()))).collect();
        print(&shards, &self.options, &mut io::stdout().lock())?;
        shards.iter().try_for_each(|(file, _)| file.check_unchanged())
    }

    fn abort(&self, _job: &str) -> Result<(), Fault> {
        Ok(())
    }
}
