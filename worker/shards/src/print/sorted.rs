//! The paper's implicit sort: a row's rank says where it goes, so no two rows are ever compared.

use std::io::{self, Read, Seek, SeekFrom, Write};

use sonik_proto::{Fault, FaultKind};
use tempfile::SpooledTempFile;

use super::unprintable;
use crate::{NewColumns, lines::Lines};

/// Beyond this, the rendered rows wait in a temporary file.
const TEXT_IN_MEMORY: usize = 256 << 20;

/// Collects rendered rows in input order, and writes them in rank order.
pub struct Placement {
    text: SpooledTempFile,
    /// Where each row starts in the text, and where the last one ends.
    bounds: Vec<u64>,
    /// How many ranked rows come before each row and its ties; `UNRANKED` for a row without a rank.
    places: Vec<u64>,
}

const UNRANKED: u64 = u64::MAX;

impl Default for Placement {
    fn default() -> Self {
        Self { text: SpooledTempFile::new(TEXT_IN_MEMORY), bounds: vec![0], places: Vec::new() }
    }
}

impl Placement {
    pub fn add(&mut self, lines: &Lines, new: &dyn NewColumns) -> Result<(), Fault> {
        let places = new.places(lines.rows.clone());
        let places = places.ok_or_else(|| FaultKind::Internal.fault("the job kept no places for --sorted"))?;
        let start = self.bounds[self.places.len()];
        for (&end, place) in lines.ends.iter().zip(&places) {
            let is_output = start + end as u64 > self.bounds[self.places.len()];
            if is_output {
                self.bounds.push(start + end as u64);
                self.places.push(place.unwrap_or(UNRANKED));
            }
        }
        self.text.write_all(&lines.text).map_err(spool_failed)
    }

    pub fn write(mut self, out: &mut dyn Write) -> Result<(), Fault> {
        let mut line = Vec::new();
        for row in order(&self.places) {
            line.resize((self.bounds[row + 1] - self.bounds[row]) as usize, 0);
            let found = self.text.seek(SeekFrom::Start(self.bounds[row]));
            found.and_then(|_| self.text.read_exact(&mut line)).map_err(spool_failed)?;
            out.write_all(&line).map_err(unprintable)?;
        }
        Ok(())
    }
}

/// The rows by place. Ties stay in input order, and the holes that rows left out by `--top` leave are closed.
fn order(places: &[u64]) -> Vec<usize> {
    let last = places.iter().filter(|&&place| place != UNRANKED).max().map_or(0, |place| place + 1);
    let mut next = vec![0; last as usize + 1];
    for &place in places {
        next[place.min(last) as usize] += 1;
    }
    let mut before = 0;
    for slot in &mut next {
        before += std::mem::replace(slot, before);
    }
    let mut order = vec![0; places.len()];
    for (row, &place) in places.iter().enumerate() {
        let slot = &mut next[place.min(last) as usize];
        order[*slot] = row;
        *slot += 1;
    }
    order
}

fn spool_failed(error: io::Error) -> Fault {
    FaultKind::Storage.fault(format!("cannot hold the rows for --sorted in a temporary file: {error}; set TMPDIR"))
}
