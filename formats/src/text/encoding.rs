//! Turns text in any usual encoding into UTF-8, a stretch at a time.

use std::path::Path;

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The environment variable that names the encoding of text that is not Unicode.
const VARIABLE: &str = "COGENT_ENCODING";

/// The code page that the user has named.
pub(crate) fn asked_encoding() -> Option<String> {
    std::env::var(VARIABLE).ok()
}

/// What is known of a stream's encoding so far.
pub(super) enum Decoding {
    Start,
    /// Nothing but ASCII has come, so the question is open.
    Ascii,
    Utf8,
    Other(Box<Decoder>),
}

impl Decoding {
    /// Whether `bytes`, which come next, will settle the encoding. The more there are, the better.
    pub(super) fn hinges_on(&self, bytes: &[u8]) -> bool {
        matches!(self, Self::Ascii) && Encoding::ascii_valid_up_to(bytes) < bytes.len()
    }

    /// Looks at the first bytes of a stream, and returns the length of their byte-order mark.
    pub(super) fn begin(&mut self, bytes: &[u8]) -> Result<usize, &'static str> {
        if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
            return Err("is UTF-32 text: save it as UTF-8");
        }
        let start = &bytes[..bytes.len().min(4096)];
        let zeros = |from| start.iter().skip(from).step_by(2).filter(|&&byte| byte == 0).count();
        let (encoding, mark) = match (Encoding::for_bom(bytes), zeros(0), zeros(1)) {
            (Some(marked), ..) => marked,
            (None, 0, 0) => {
                *self = Self::Ascii;
                return Ok(0);
            }
            // In UTF-16, one byte of each digit and separator is zero.
            (None, even, odd) if odd > start.len() / 4 + 8 * even => (UTF_16LE, 0),
            (None, even, odd) if even > start.len() / 4 + 8 * odd => (UTF_16BE, 0),
            _ => return Err("expected text or a known format, found binary data"),
        };
        *self = Self::of(encoding);
        Ok(mark)
    }

    fn of(encoding: &'static Encoding) -> Self {
        match encoding == UTF_8 {
            true => Self::Utf8,
            false => Self::Other(Box::new(encoding.new_decoder_without_bom_handling())),
        }
    }

    /// Decides between UTF-8 and a code page, from the first stretch that is not ASCII.
    pub(super) fn settle(&mut self, bytes: &[u8], path: &Path) -> Result<(), String> {
        let (mut valid, mut invalid) = (0, 0);
        for chunk in bytes.utf8_chunks() {
            valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
            invalid += usize::from(!chunk.invalid().is_empty());
        }
        // A few stray bytes do not make UTF-8 something else: they are refused where they matter.
        *self = Self::of(match asked_encoding() {
            _ if invalid == 0 || valid >= 2 * invalid => UTF_8,
            Some(label) => Encoding::for_label_no_replacement(label.as_bytes())
                .filter(|encoding| encoding.is_ascii_compatible())
                .ok_or(format!("{VARIABLE} must name a code page, such as windows-1250"))?,
            None => {
                let guess = code_page(bytes);
                tracing::warn!(
                    "{}: not UTF-8, so read as {}; set {VARIABLE} if it is another",
                    path.display(),
                    guess.name()
                );
                guess
            }
        });
        Ok(())
    }

    /// Replaces `text[from..]` by its UTF-8. A character may be cut off at the end, unless `last`.
    pub(super) fn decode(
        &mut self,
        text: &mut Vec<u8>,
        from: usize,
        last: bool,
    ) -> Result<(), String> {
        let Self::Other(decoder) = self else { return Ok(()) };
        let raw = text.split_off(from);
        text.resize(from + decoder.max_utf8_buffer_length(raw.len()).unwrap_or_default(), 0);
        let (_, _, written, faulty) = decoder.decode_to_utf8(&raw, &mut text[from..], last);
        text.truncate(from + written);
        match faulty {
            true => Err(format!("holds bytes that are not {} text", decoder.encoding().name())),
            false => Ok(()),
        }
    }
}

fn code_page(bytes: &[u8]) -> &'static Encoding {
    let first = Encoding::ascii_valid_up_to(bytes).saturating_sub(64);
    let mut detector = chardetng::EncodingDetector::new();
    detector.feed(&bytes[first..bytes.len().min(first + (64 << 10))], false);
    // A few names say little, so the hint of a Western domain makes Windows-1252 the one to beat.
    detector.guess(Some(b"fr"), false)
}
