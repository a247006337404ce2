//! Gathers a key column's cells.

use std::sync::Arc;

use arrow_array::{ArrayRef, StringArray};
use arrow_buffer::{NullBufferBuilder, OffsetBuffer};
use sonik_proto::{Fault, FaultKind};

/// The cells of one column in one block.
pub struct CellPart {
    text: Vec<u8>,
    ends: Vec<i32>,
    nulls: NullBufferBuilder,
}

impl Default for CellPart {
    fn default() -> Self {
        Self { text: Vec::new(), ends: vec![0], nulls: NullBufferBuilder::new(0) }
    }
}

impl CellPart {
    #[inline]
    pub fn push(&mut self, cell: Option<&[u8]>) {
        self.text.extend_from_slice(cell.unwrap_or_default());
        // The limit on a row keeps a block far below 2 GiB.
        self.ends.push(self.text.len() as i32);
        self.nulls.append(cell.is_some());
    }

    pub fn finish(mut self) -> Result<ArrayRef, Fault> {
        self.text.shrink_to_fit();
        self.ends.shrink_to_fit();
        match StringArray::try_new(OffsetBuffer::new(self.ends.into()), self.text.into(), self.nulls.finish()) {
            Ok(cells) => Ok(Arc::new(cells)),
            Err(error) => Err(FaultKind::Internal.fault(format!("a cell was cut inside a character: {error}"))),
        }
    }
}
