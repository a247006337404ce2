//! Tells whether a file is still the one that was opened.

use std::{
    fs::{self, Metadata},
    io,
    path::Path,
    time::{Duration, UNIX_EPOCH},
};

use xxhash_rust::xxh3::Xxh3;

/// What the file system says of a file. Any write changes it.
#[derive(PartialEq, Eq)]
pub struct Stamp {
    length: u64,
    modified: Option<Duration>,
    /// The inode and the time of its last change, which catch a file that was replaced with its old time kept.
    identity: (u64, i64, i64),
}

impl Stamp {
    pub fn of(path: &Path) -> io::Result<Self> {
        let metadata = fs::metadata(path)?;
        let modified = metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Ok(Self { length: metadata.len(), modified, identity: identity(&metadata) })
    }

    /// A digest that survives a restart. It leaves the inode out, which mounting a volume again may change.
    pub fn fingerprint(&self, head: &[u8]) -> Vec<u8> {
        let mut hasher = Xxh3::new();
        hasher.update(&self.length.to_le_bytes());
        hasher.update(&self.modified.unwrap_or_default().as_nanos().to_le_bytes());
        hasher.update(head);
        hasher.digest128().to_le_bytes().to_vec()
    }
}

#[cfg(unix)]
fn identity(metadata: &Metadata) -> (u64, i64, i64) {
    use std::os::unix::fs::MetadataExt;
    (metadata.ino(), metadata.ctime(), metadata.ctime_nsec())
}

#[cfg(not(unix))]
fn identity(_: &Metadata) -> (u64, i64, i64) {
    (0, 0, 0)
}
