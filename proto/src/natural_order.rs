//! The order of shard names.

use std::cmp::Ordering;

/// Compares names as people number them: `part-2` comes before `part-10`.
///
/// Runs of digits compare by value, `/` comes before any other byte so that a folder's files stay together, and
/// the rest compares by bytes. Names that differ only in leading zeros compare by bytes, so the order is total.
pub fn natural_order(a: &str, b: &str) -> Ordering {
    pieces(a).cmp(pieces(b)).then_with(|| a.cmp(b))
}

/// Each piece is its place among the bytes, then, for a number, its length and its significant digits.
fn pieces(name: &str) -> impl Iterator<Item = (u8, usize, &[u8])> {
    name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit()).map(|piece| match piece[0] {
        b'0'..=b'9' => {
            let digits = &piece[piece.iter().take_while(|&&digit| digit == b'0').count()..];
            (b'0', digits.len(), digits)
        }
        b'/' => (0, 0, &[][..]),
        byte => (byte, 0, &[][..]),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_compare_by_value_and_folders_stay_together() {
        let names = ["a/2", "a/10", "a-1/1", "p", "p-02", "p-2", "p-2.csv", "p-10", "p-99999999999999999999999", "p-a"];
        for (i, a) in names.iter().enumerate() {
            for (j, b) in names.iter().enumerate() {
                assert_eq!(natural_order(a, b), i.cmp(&j), "{a} against {b}");
            }
        }
    }
}
