//! Transposition in 64-bit words, for any processor.

/// Each step of an 8 x 8 bit transposition within a word: the bits to exchange, and how far apart they lie.
pub(super) const BIT_EXCHANGES: [(u64, i32); 3] =
    [(0x00AA_00AA_00AA_00AA, 7), (0x0000_CCCC_0000_CCCC, 14), (0x0000_0000_F0F0_F0F0, 28)];

pub(super) fn split_tile(digits: &[u32; 64], shift: u32) -> [u64; 8] {
    let bytes = digits.map(|digit| (digit >> shift) as u8);
    let words: [[u8; 8]; 8] = bytemuck::cast(bytes);
    transpose_bytes(words.map(u64::from_le_bytes).map(transpose_bits))
}

pub(super) fn join_tile(planes: [u64; 8]) -> [u8; 64] {
    bytemuck::cast(transpose_bytes(planes).map(transpose_bits).map(u64::to_le_bytes))
}

/// Moves bit j of byte i to bit i of byte j.
fn transpose_bits(word: u64) -> u64 {
    BIT_EXCHANGES.iter().fold(word, |word, &(mask, distance)| {
        let differing = (word ^ word >> distance) & mask;
        word ^ differing ^ differing << distance
    })
}

/// Moves byte j of word i to byte i of word j.
fn transpose_bytes(mut words: [u64; 8]) -> [u64; 8] {
    for (apart, mask) in [(1, 0x00FF_00FF_00FF_00FF), (2, 0x0000_FFFF_0000_FFFF), (4, 0x0000_0000_FFFF_FFFF)] {
        for first in (0..8).filter(|index| index & apart == 0) {
            let differing = (words[first] >> (8 * apart) ^ words[first + apart]) & mask;
            words[first] ^= differing << (8 * apart);
            words[first + apart] ^= differing;
        }
    }
    words
}
