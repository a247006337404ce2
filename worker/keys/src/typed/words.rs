//! Maps a buffer of primitives to 8-byte keys, at the speed of memory.

use arrow_array::ArrayRef;
use arrow_buffer::{ArrowNativeType, Buffer, ScalarBuffer};
use rayon::prelude::*;

/// The rows in one parallel task.
pub(super) const TASK_ROWS: usize = 1 << 16;

/// The values of a primitive array of `T`. It is consumed so that they may become unshared.
pub(super) fn values_of<T: ArrowNativeType>(part: ArrayRef) -> ScalarBuffer<T> {
    let data = part.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// Maps values into a new buffer.
pub(super) fn map<T: ArrowNativeType>(values: &[T], key: impl Fn(T) -> u64 + Sync) -> ScalarBuffer<u64> {
    if values.len() <= 2 * TASK_ROWS {
        return values.iter().map(|&value| key(value)).collect::<Vec<_>>().into();
    }
    let mut keys = vec![0; values.len()];
    keys.par_chunks_mut(TASK_ROWS).zip(values.par_chunks(TASK_ROWS)).for_each(|(keys, values)| {
        keys.iter_mut().zip(values).for_each(|(slot, &value)| *slot = key(value));
    });
    keys.into()
}

/// Maps the bits of 8-byte values, in place if nothing else holds them.
pub(super) fn map_in_place(values: Buffer, key: impl Fn(u64) -> u64 + Sync) -> ScalarBuffer<u64> {
    match if values.ptr_offset() == 0 { values.into_mutable() } else { Err(values) } {
        Ok(mut owned) => {
            let tasks = owned.typed_data_mut::<u64>().par_chunks_mut(TASK_ROWS);
            tasks.for_each(|words| words.iter_mut().for_each(|word| *word = key(*word)));
            owned.into()
        }
        Err(shared) => map(shared.typed_data(), key),
    }
}
