//! Bytes to text, by what the file itself says of its encoding. Nothing is guessed.

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::Fault;

/// The text, without a byte-order mark and with line feeds for line ends.
pub fn decode(bytes: &[u8]) -> Result<String, Fault> {
    // XML and JSON start with ASCII, so its zero bytes tell the wide forms (XML 1.0 appendix F).
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => convert(bytes, UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => convert(bytes, UTF_16BE),
        [0xef, 0xbb, 0xbf, ..] => convert(bytes, UTF_8),
        _ => convert(bytes, declared(bytes)?),
    }?;
    // DOS tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The encoding that an XML declaration names, or else UTF-8.
fn declared(bytes: &[u8]) -> Result<&'static Encoding, Fault> {
    let start = bytes.trim_ascii_start();
    let start = String::from_utf8_lossy(&start[..start.len().min(200)]);
    let label = || {
        let declaration = start.strip_prefix("<?xml")?.split_once("?>")?.0;
        declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)
    };
    let Some(label) = label().filter(|_| !bytes.is_ascii()) else { return Ok(UTF_8) };
    let encoding = Encoding::for_label_no_replacement(label.as_bytes())
        .or_else(|| Encoding::for_label_no_replacement(label.replace(['-', '_'], "").as_bytes()))
        .ok_or_else(|| {
            Fault::at(1, format!("The encoding {label} is unknown. Save it as UTF-8."))
        })?;
    if encoding.is_single_byte() && str::from_utf8(bytes).is_ok() {
        let message = format!("It declares {label}, but reads as UTF-8. Correct the declaration.");
        return Err(Fault::at(1, message));
    }
    // A file that declares UTF-16 in single bytes has been converted since.
    Ok(encoding.output_encoding())
}

fn convert(bytes: &[u8], encoding: &'static Encoding) -> Result<String, Fault> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.unwrap_or_default());
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true) {
        (DecoderResult::InputEmpty, _) => Ok(text),
        _ => Err(undecodable(&text, encoding.name())),
    }
}

fn utf32(bytes: &[u8], number: fn([u8; 4]) -> u32) -> Result<String, Fault> {
    let mut text = String::new();
    for unit in bytes.chunks(4) {
        let c = unit.try_into().ok().map(number).and_then(char::from_u32);
        text.push(c.ok_or_else(|| undecodable(&text, "UTF-32"))?);
    }
    Ok(text)
}

fn undecodable(before: &str, encoding: &str) -> Fault {
    let message = format!(
        "This is not {encoding} text. Save the file as UTF-8, or name its encoding in an XML \
         declaration."
    );
    Fault::at(1 + before.matches('\n').count(), message)
}
