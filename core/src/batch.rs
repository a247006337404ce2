//! Loops that write all over a table.

/// Calls `visit` with each of `items`. They are loaded eight at a time, so that no load waits for a scattered store.
#[inline(always)]
pub(crate) fn for_each_in_eights(items: &[u32], mut visit: impl FnMut(usize, u32)) {
    let (eights, rest) = items.as_chunks::<8>();
    for (nth, &eight) in eights.iter().enumerate() {
        for (index, item) in eight.into_iter().enumerate() {
            visit(8 * nth + index, item);
        }
    }
    rest.iter().enumerate().for_each(|(index, &item)| visit(8 * eights.len() + index, item));
}

/// Replaces each of `items` by its `update`, likewise.
#[inline(always)]
pub(crate) fn update_in_eights(items: &mut [u32], mut update: impl FnMut(u32) -> u32) {
    let (eights, rest) = items.as_chunks_mut::<8>();
    for eight in eights {
        let mut loaded = *eight;
        loaded.iter_mut().for_each(|item| *item = update(*item));
        *eight = loaded;
    }
    rest.iter_mut().for_each(|item| *item = update(*item));
}
