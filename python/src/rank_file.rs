//! A partition's ranks in a file, as an Arrow stream, for another process on this machine.

use std::{
    fs::File,
    path::{Path, PathBuf},
    sync::Arc,
};

use arrow_ipc::writer::StreamWriter;
use arrow_schema::ArrowError;
use sonik_net::transport::blocking;
use sonik_proto::{Fault, FaultKind};
use sonik_worker::RankedShard;

use crate::batches::ranks_of;

/// Holds only one batch at a time in memory.
pub async fn write(shard: Arc<RankedShard>, path: PathBuf) -> Result<(), Fault> {
    blocking(move || write_batches(&shard, &path)).await
}

fn write_batches(shard: &RankedShard, path: &Path) -> Result<(), Fault> {
    let unwritable = |error: ArrowError| {
        FaultKind::Storage.fault(format!("cannot write ranks to {}: {error}. Make room on its disk", path.display()))
    };
    let file = File::create_new(path).map_err(|error| unwritable(error.into()))?;
    let schema = ranks_of(shard, 0..0)?.schema();
    let mut writer = StreamWriter::try_new_buffered(file, &schema).map_err(unwritable)?;
    for rows in shard.batch_rows() {
        writer.write(&ranks_of(shard, rows)?).map_err(unwritable)?;
    }
    writer.finish().map_err(unwritable)?;
    writer.flush().map_err(unwritable)
}
