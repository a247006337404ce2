//! A shard that is a file.

use std::collections::HashMap;

use sonik_keys::{named_columns, resolve_keys};
use sonik_proto::{Fault, v1::RankSpec};
use sonik_shards::{Shard, ShardFile};

use super::{Reading, Source, resolve};

/// A file in any format that sonik reads.
pub struct FileSource {
    file: ShardFile,
    shard: Option<Shard>,
}

impl FileSource {
    /// The file is not opened until it is read.
    pub fn new(file: ShardFile) -> Self {
        Self { file, shard: None }
    }
}

impl Source for FileSource {
    fn name(&self) -> &str {
        &self.file.name
    }

    fn read(&mut self, spec: &RankSpec) -> Result<Reading, Fault> {
        let opened = Shard::open(self.file.clone(), &spec.read.clone().unwrap_or_default(), &named_columns(spec))?;
        let shard = self.shard.insert(opened);
        if shard.is_schemaless() {
            return Ok(Reading { fingerprint: shard.fingerprint(), notes: shard.notes(), ..Reading::default() });
        }
        let absences = if resolve(spec, shard.columns()).is_ok() { HashMap::new() } else { add_absent(shard, spec) };
        let (indexes, mut keys) = resolve(spec, shard.columns()).map_err(|fault| fault.at(&self.file.label))?;
        for (key, index) in keys.iter_mut().zip(&indexes) {
            key.absence = absences.get(index).map(ToString::to_string).unwrap_or_default();
        }
        let (rows, columns) = shard.read(&indexes)?;
        Ok(Reading {
            rows,
            columns: shard.columns().to_vec(),
            keys: keys.into_iter().zip(columns).collect(),
            fingerprint: shard.fingerprint(),
            notes: shard.notes(),
        })
    }

    fn file(&self) -> Option<&Shard> {
        self.shard.as_ref()
    }
}

/// Where rows name their own columns, a key that none names is missing in all. Only if no shard has it is it a mistake.
fn add_absent(shard: &mut Shard, spec: &RankSpec) -> HashMap<usize, Fault> {
    let (own_columns, mut absences) = (shard.columns().to_vec(), HashMap::new());
    for item in spec.by.iter().chain(&spec.partition_by).flat_map(|list| list.split(',')) {
        let by = vec![item.to_owned()];
        if let Err(fault) = resolve_keys(&by, &own_columns)
            && resolve_keys(&by, shard.columns()).is_err()
            && let Some(name) = named_columns(&RankSpec { by, ..RankSpec::default() }).last()
            && let Some(index) = shard.add_column(name)
        {
            absences.insert(index, fault.at(&shard.file().label));
        }
    }
    absences
}
