//! Says in a result's footer by which order the copied statistics were really taken.
//!
//! The writer declares the newest order for floats and INT96, with no way to choose. For copied chunks that is untrue,
//! and readers that do not know that order ignore the statistics.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
};

use parquet::basic::ColumnOrder;

/// In Thrift's compact protocol an order is a field header, which names it, and two stop bytes.
const ORDER_BYTES: usize = 3;
const TYPE_DEFINED: u8 = 0x1c;
const FLOAT_TOTAL: u8 = 0x2c;
const INT96_TIMESTAMP: u8 = 0x3c;
/// The list of orders is the footer's last field. A stop byte, the footer's length and the magic number follow.
const TRAILER_BYTES: usize = 9;

/// Declares the type-defined order for a finished file's columns, except where the input itself declared a newer one.
pub fn restore(mut file: &File, columns: usize, input: &[ColumnOrder]) -> io::Result<()> {
    let is_newer = |column| {
        matches!(input.get(column), Some(ColumnOrder::IEEE_754_TOTAL_ORDER | ColumnOrder::INT96_TIMESTAMP_ORDER))
    };
    let mut orders = vec![0; columns * ORDER_BYTES];
    let start = file.seek(SeekFrom::End(-((orders.len() + TRAILER_BYTES) as i64)))?;
    file.read_exact(&mut orders)?;
    for (column, order) in orders.chunks_exact_mut(ORDER_BYTES).enumerate() {
        match order {
            [name @ (FLOAT_TOTAL | INT96_TIMESTAMP), 0, 0] if !is_newer(column) => *name = TYPE_DEFINED,
            [TYPE_DEFINED | FLOAT_TOTAL | INT96_TIMESTAMP, 0, 0] => {}
            _ => return Err(io::Error::other("the Parquet footer does not end in its column orders")),
        }
    }
    file.seek(SeekFrom::Start(start))?;
    file.write_all(&orders)
}
