//! Works out a text file's encoding.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{
    BIG5, EUC_KR, Encoding, GBK, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252,
    WINDOWS_1253, WINDOWS_1254, WINDOWS_1255, WINDOWS_1256, WINDOWS_1257,
};
use sonik_proto::{Fault, names::fold_name};

use super::{Blocks, Flaw, lines};
use crate::faults::bad_input;

/// How much text outside ASCII is enough for a guess.
const SAMPLE_BYTES: usize = 256 << 10;

/// Files that people mistake for text tables, by their first bytes.
const OTHER_FORMATS: [(&[u8], &str); 12] = [
    (b"PK\x03\x04", "an Excel workbook or a ZIP archive; save it as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save it as CSV"),
    (b"\xfd7zXZ\0", "compressed with xz; unpack it, or use gzip or Zstandard"),
    (b"BZh91AY&SY", "compressed with bzip2; unpack it, or use gzip or Zstandard"),
    (b"\x04\x22\x4d\x18", "compressed with LZ4; unpack it, or use gzip or Zstandard"),
    (b"PAR1\x15", "Parquet, not text; unpack it if it is compressed, and leave out --format"),
    (b"ARROW1\0", "Arrow, not text; unpack it if it is compressed, and leave out --format"),
    (b"Obj\x01", "an Avro file; convert it to Parquet"),
    (b"SQLite format 3\0", "an SQLite database; export the table as CSV"),
    (b"%PDF-", "a PDF document, not a table"),
    (b"\xff\xfe\0\0", "in UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "in UTF-32; save it as UTF-8"),
];

pub fn refuse_other_formats(start: &[u8]) -> Result<(), Fault> {
    match OTHER_FORMATS.iter().find(|(magic, _)| start.starts_with(magic)) {
        Some((_, what)) => Err(bad_input(format!("this file is {what}"))),
        None => Ok(()),
    }
}

pub fn byte_order_mark(start: &[u8]) -> Option<(&'static Encoding, &'static [u8])> {
    let marks: [(_, &[u8]); 3] = [(UTF_8, b"\xef\xbb\xbf"), (UTF_16LE, b"\xff\xfe"), (UTF_16BE, b"\xfe\xff")];
    marks.into_iter().find(|(_, mark)| start.starts_with(mark))
}

/// Delimiters, digits and line ends leave a zero in every other byte of UTF-16, always on the same side.
pub fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |side: usize| start.chunks_exact(2).filter(|unit| unit[side] == 0).count();
    let is_high_side =
        |side: usize| zeros(side) >= 2 && zeros(side) * 8 > start.len() && zeros(1 - side) * 16 < zeros(side);
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|&(side, _)| is_high_side(side)).map(|(_, encoding)| encoding)
}

/// The code page of a text that stops being UTF-8 at `first_bad`.
///
/// A text that is partly UTF-8 has no right answer: any code page would garble that part.
pub fn code_page(blocks: Blocks, first_bad: u64, wanted: &[String]) -> Result<&'static Encoding, Flaw> {
    let (mut sample, mut utf8_lines, mut other_lines) = (Vec::new(), 0, 0);
    let mixed = || Flaw::Undecodable(first_bad);
    for block in blocks {
        let block = block?;
        for line in lines(&block.text) {
            let text = &block.text[line.start..line.next];
            if text.is_ascii() {
                continue;
            }
            if text.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace() && *byte != 0x1b) {
                let cause = "binary data, not text; if this is text after all, name its encoding with --encoding";
                return Err(Flaw::At(block.offset_of(line.start), cause.into()));
            }
            match str::from_utf8(text) {
                Ok(_) if other_lines == 0 => return Err(mixed()),
                Ok(_) => utf8_lines += 1,
                Err(_) => other_lines += 1,
            }
            sample.extend_from_slice(text);
        }
        if sample.len() > SAMPLE_BYTES {
            break;
        }
    }
    // A short line in a double-byte code page can be valid UTF-8 by chance.
    if utf8_lines * 4 >= other_lines {
        return Err(mixed());
    }
    Ok(best_for(&sample, wanted))
}

/// The likeliest code page, unless only another one spells a wanted column's name.
fn best_for(sample: &[u8], wanted: &[String]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample[..sample.len().min(SAMPLE_BYTES)], sample.len() <= SAMPLE_BYTES);
    let likeliest = detector.guess(None, Utf8Detection::Deny);
    let telling: Vec<_> = wanted.iter().filter(|name| !name.is_ascii()).map(|name| fold_name(name)).collect();
    let spells_a_name = |encoding: &&'static Encoding| {
        let text = encoding.decode_without_bom_handling(&sample[..sample.len().min(16 << 10)]).0.to_lowercase();
        telling.iter().any(|name| text.contains(name))
    };
    let european = [WINDOWS_1252, WINDOWS_1250, WINDOWS_1251, WINDOWS_1253, WINDOWS_1254, WINDOWS_1257];
    let others = [WINDOWS_1255, WINDOWS_1256, GBK, SHIFT_JIS, EUC_KR, BIG5];
    [likeliest].into_iter().chain(european).chain(others).find(spells_a_name).unwrap_or(likeliest)
}
