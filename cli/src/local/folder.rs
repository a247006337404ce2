//! Publishes a local result as one file for each shard: written under a hidden name, then renamed.

use std::{
    fs, io,
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
};

use rayon::prelude::*;
use sonik_proto::{Fault, FaultKind};
use sonik_worker::{Publisher, RankedShard};
use tempfile::TempDir;

use super::Inputs;

pub struct Folder {
    /// Where each shard's result goes. It is staged under its index here.
    targets: Vec<PathBuf>,
    overwrite: bool,
    staging_path: PathBuf,
    /// Taken by whichever of commit and abort comes first, so that an interruption cannot publish a part.
    staging: Mutex<Option<TempDir>>,
    /// The directories that this run made, deepest first.
    created: Vec<PathBuf>,
}

impl Folder {
    /// Refuses, before any work, a result that could not be published.
    pub fn new(folder: PathBuf, overwrite: bool, inputs: &Inputs) -> Result<Self, Fault> {
        let targets: Vec<PathBuf> = inputs.files.iter().map(|file| folder.join(&file.name)).collect();
        for target in &targets {
            if inputs.includes(target) {
                let cause = "the result would replace this input, and inputs are never written to";
                return Err(FaultKind::Conflict.fault(format!("{}: {cause}. Choose another --out", target.display())));
            }
            check_is_free(target, overwrite)?;
        }
        let created = folder.ancestors().take_while(|folder| !folder.exists()).map(Path::to_owned).collect();
        let staging = fs::create_dir_all(&folder).and_then(|()| TempDir::with_prefix_in(".sonik-", &folder));
        let staging = staging.map_err(|error| unwritable(&folder, &error))?;
        Ok(Self {
            targets,
            overwrite,
            staging_path: staging.path().to_owned(),
            staging: Mutex::new(Some(staging)),
            created,
        })
    }

    fn staged(&self, index: usize) -> PathBuf {
        self.staging_path.join(index.to_string())
    }
}

impl Publisher for Folder {
    fn stage(&self, _job: &str, shards: Vec<RankedShard>) -> Result<(), Fault> {
        shards.into_par_iter().enumerate().try_for_each(|(index, shard)| shard.write(&self.staged(index)))
    }

    fn commit(&self, _job: &str) -> Result<(), Fault> {
        let mut staging = self.staging.lock().unwrap_or_else(PoisonError::into_inner);
        // Everything that can be foreseen fails before the first rename.
        for target in &self.targets {
            check_is_free(target, self.overwrite)?;
            target.parent().map_or(Ok(()), fs::create_dir_all).map_err(|error| unwritable(target, &error))?;
        }
        for (index, target) in self.targets.iter().enumerate() {
            fs::rename(self.staged(index), target).map_err(|error| unwritable(target, &error))?;
        }
        *staging = None;
        Ok(())
    }

    fn abort(&self, _job: &str) -> Result<(), Fault> {
        *self.staging.lock().unwrap_or_else(PoisonError::into_inner) = None;
        // Only an empty directory can be removed this way, so nothing of the user's is.
        self.created.iter().for_each(|folder| drop(fs::remove_dir(folder)));
        Ok(())
    }
}

fn check_is_free(target: &Path, overwrite: bool) -> Result<(), Fault> {
    let cause = match fs::symlink_metadata(target) {
        Ok(metadata) if metadata.is_dir() => "a directory has the result's name. Choose another --out",
        Ok(_) if !overwrite => "it already exists. Add --overwrite to replace it, or choose another --out",
        _ => return Ok(()),
    };
    Err(FaultKind::Conflict.fault(format!("{}: {cause}", target.display())))
}

fn unwritable(path: &Path, error: &io::Error) -> Fault {
    FaultKind::Storage.fault(format!("{}: cannot be written: {error}. --out takes a directory", path.display()))
}
