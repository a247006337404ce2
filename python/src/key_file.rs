//! A partition's key columns in a file, as an Arrow stream.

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

pub struct KeyFile {
    /// The partition without its rows.
    pub outline: ArrowSource,
    /// It needs no name, so the system frees it however this process ends. It goes with the reader.
    file: Option<File>,
}

impl KeyFile {
    /// For columns that arrive once the budget is used up.
    pub fn spill(source: ArrowSource, folder: &Path) -> Result<Self, Fault> {
        let file = write_batches(&source, folder).map_err(|error| {
            FaultKind::Storage.fault(format!(
                "the keys exceed the worker's memory limit, and the spill folder {} cannot take them: {error}. \
                 Make room there, or give the worker more memory",
                folder.display()
            ))
        })?;
        Ok(Self { outline: ArrowSource { batches: Vec::new(), ..source }, file: Some(file) })
    }

    /// For columns that another process has written.
    pub fn at(path: &Path) -> Result<Self, Fault> {
        let file = File::open(path).map_err(unreadable)?;
        let schema = batches_in(&file)?.schema();
        Ok(Self { outline: ArrowSource { name: String::new(), schema, batches: Vec::new() }, file: Some(file) })
    }

    pub fn bytes(&self) -> Result<u64, Fault> {
        let file = self.file.as_ref().ok_or_else(opened_before)?;
        Ok(file.metadata().map_err(unreadable)?.len())
    }

    /// All its rows, in memory.
    pub fn load(self) -> Result<ArrowSource, Fault> {
        let file = self.file.ok_or_else(opened_before)?;
        let batches = batches_in(&file)?.collect::<Result<_, _>>().map_err(unreadable)?;
        Ok(ArrowSource { batches, ..self.outline })
    }
}

impl Source for KeyFile {
    fn name(&self) -> &str {
        &self.outline.name
    }

    fn open(&mut self, spec: &RankSpec) -> Result<Opening, Fault> {
        let file = Mutex::new(self.file.take().ok_or_else(opened_before)?);
        let opening = self.outline.open(spec)?;
        let (outline, spec) = (self.outline.clone(), spec.clone());
        let reader = move |sink: BatchSink| {
            let file = file.lock().unwrap_or_else(PoisonError::into_inner);
            read_batches(&file, &outline, &spec, sink)
        };
        Ok(Opening { reader: Box::new(reader), ..opening })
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

fn read_batches(file: &File, outline: &ArrowSource, spec: &RankSpec, sink: BatchSink) -> Result<u64, Fault> {
    let mut rows = 0;
    for batch in batches_in(file)? {
        let mut one_batch = ArrowSource { batches: vec![batch.map_err(unreadable)?], ..outline.clone() };
        rows += (one_batch.open(spec)?.reader)(sink)?;
    }
    Ok(rows)
}

fn batches_in(mut file: &File) -> Result<StreamReader<BufReader<&File>>, Fault> {
    file.rewind().map_err(unreadable)?;
    StreamReader::try_new(BufReader::new(file), None).map_err(unreadable)
}

fn unreadable(error: impl Into<ArrowError>) -> Fault {
    let error = error.into();
    FaultKind::Storage.fault(format!("cannot read keys back from the spill folder: {error}. Check its disk"))
}

fn opened_before() -> Fault {
    FaultKind::WrongState.fault("the partition was opened before")
}
