//! A partition's key columns in a file, for those that arrive once the budget is used up.

use std::{
    fs::{self, File},
    io::{BufReader, BufWriter, Seek},
    path::Path,
    sync::{Mutex, PoisonError},
};

use arrow_ipc::{reader::StreamReader, writer::StreamWriter};
use arrow_schema::ArrowError;
use sonik_proto::{Fault, FaultKind, v1::RankSpec};
use sonik_worker::{ArrowSource, BatchSink, Opening, Source};

/// The file is read back one batch at a time.
const BATCH_ROWS: usize = 1 << 18;

pub struct SpilledSource {
    /// The partition without its rows.
    pub outline: ArrowSource,
    /// It has no name, so the system frees it however this process ends. It goes with the reader.
    file: Option<File>,
}

impl SpilledSource {
    pub fn write(source: ArrowSource, folder: &Path) -> Result<Self, Fault> {
        let file = write_batches(&source, folder).map_err(|error| {
            FaultKind::Storage.fault(format!(
                "the keys exceed the worker's memory limit, and the spill folder {} cannot take them: {error}. \
                 Make room there, or give the worker more memory",
                folder.display()
            ))
        })?;
        Ok(Self { outline: ArrowSource { batches: Vec::new(), ..source }, file: Some(file) })
    }
}

fn write_batches(source: &ArrowSource, folder: &Path) -> Result<File, ArrowError> {
    fs::create_dir_all(folder)?;
    let file = tempfile::tempfile_in(folder)?;
    let mut writer = StreamWriter::try_new(BufWriter::new(&file), &source.schema)?;
    for batch in &source.batches {
        for start in (0..batch.num_rows()).step_by(BATCH_ROWS) {
            writer.write(&batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start)))?;
        }
    }
    writer.into_inner()?.into_inner().map_err(|error| error.into_error())?;
    Ok(file)
}

impl Source for SpilledSource {
    fn name(&self) -> &str {
        &self.outline.name
    }

    fn open(&mut self, spec: &RankSpec) -> Result<Opening, Fault> {
        let file = self.file.take().ok_or_else(|| FaultKind::WrongState.fault("the partition was opened before"))?;
        let file = Mutex::new(file);
        let opening = self.outline.open(spec)?;
        let (outline, spec) = (self.outline.clone(), spec.clone());
        let reader = move |sink: BatchSink| {
            let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
            read_batches(&mut file, &outline, &spec, sink)
        };
        Ok(Opening { reader: Box::new(reader), ..opening })
    }
}

fn read_batches(file: &mut File, outline: &ArrowSource, spec: &RankSpec, sink: BatchSink) -> Result<u64, Fault> {
    let unreadable = |error: ArrowError| {
        FaultKind::Storage.fault(format!("cannot read keys back from the spill folder: {error}. Check its disk"))
    };
    file.rewind().map_err(|error| unreadable(error.into()))?;
    let mut rows = 0;
    for batch in StreamReader::try_new(BufReader::new(file), None).map_err(unreadable)? {
        let mut one_batch = ArrowSource { batches: vec![batch.map_err(unreadable)?], ..outline.clone() };
        rows += (one_batch.open(spec)?.reader)(sink)?;
    }
    Ok(rows)
}
