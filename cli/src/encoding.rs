//! Text in the encodings that editors, spreadsheets and shells save.

/// What Windows-1252 has from 0x80 to 0x9f. Its other bytes are their code points.
const WINDOWS_1252: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";

/// How to read a unit, if text that begins so is UTF-16: it has the mark, or the zeros of ASCII.
pub(crate) fn utf16_order(start: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match start {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

/// The text without byte-order marks, and a warning if its encoding is a guess.
pub(crate) fn decode(bytes: &[u8]) -> (String, Option<&'static str>) {
    let (text, warning) = if let Some(unit) = utf16_order(bytes) {
        let units = Vec::from_iter(bytes.as_chunks().0.iter().copied().map(unit));
        (String::from_utf16_lossy(&units), None)
    } else if let Ok(text) = str::from_utf8(bytes) {
        (text.into(), None)
    } else {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let special = |byte: u8| WINDOWS_1252.chars().nth(byte.checked_sub(0x80)?.into());
        let text = bytes
            .iter()
            .map(|&byte| special(byte).unwrap_or(byte.into()));
        let warning = "it is not UTF-8, so it is read as Windows-1252";
        (text.collect(), Some(warning))
    };
    (text.replace('\u{feff}', ""), warning)
}
