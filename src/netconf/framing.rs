//! The two framings of RFC 6242 section 4, with no I/O.

use memchr::memmem;

const END_OF_MESSAGE: &[u8] = b"]]>]]>";
/// What is kept of a message that is too big: enough for its `message-id`.
const HEAD: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    EndOfMessage,
    Chunked,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Frame {
    Message(Vec<u8>),
    /// The start of a message that is over the limit. The rest is skipped as it arrives.
    TooBig(Vec<u8>),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the chunked framing is broken")]
pub struct BadChunk;

pub struct Decoder {
    /// Unknown for the hello, because some clients send theirs in chunks.
    framing: Option<Framing>,
    limit: usize,
    state: State,
    message: Vec<u8>,
    overflow: Overflow,
}

#[derive(Clone, Copy)]
enum State {
    /// Between messages, where clients put spare line feeds, or one too few.
    Idle,
    UpToMarker,
    LineFeed,
    Hash,
    /// After a `#`. The chunks can end only once there has been one.
    SizeOrEnd {
        may_end: bool,
    },
    Size(u32),
    Data(usize),
    LastLineFeed,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Overflow {
    No,
    Found,
    Told,
}

impl Framing {
    /// Appends a part of a message.
    pub fn write(self, part: &[u8], out: &mut Vec<u8>) {
        if self == Self::Chunked && !part.is_empty() {
            out.extend(format!("\n#{}\n", part.len()).bytes());
        }
        out.extend_from_slice(part);
    }

    /// Appends the end of a message.
    pub fn end(self, out: &mut Vec<u8>) {
        out.extend_from_slice(if self == Self::Chunked { b"\n##\n" } else { END_OF_MESSAGE });
    }
}

impl Decoder {
    pub fn new(framing: Option<Framing>, limit: usize) -> Self {
        Self { framing, limit, state: State::Idle, message: Vec::new(), overflow: Overflow::No }
    }

    /// Takes bytes off `input` until a frame is complete or there are no more.
    pub fn decode(&mut self, input: &mut &[u8]) -> Result<Option<Frame>, BadChunk> {
        while !input.is_empty() {
            if self.step(input)? {
                self.state = State::Idle;
                let message = std::mem::take(&mut self.message);
                match std::mem::replace(&mut self.overflow, Overflow::No) {
                    Overflow::No => return Ok(Some(Frame::Message(message))),
                    Overflow::Found => return Ok(Some(Frame::TooBig(head(&message)))),
                    Overflow::Told => {}
                }
            }
        }
        if self.overflow == Overflow::No {
            return Ok(None);
        }
        let frame = (self.overflow == Overflow::Found).then(|| Frame::TooBig(head(&self.message)));
        self.overflow = Overflow::Told;
        // The tail may be the start of the marker.
        self.message =
            self.message.split_off(self.message.len().saturating_sub(END_OF_MESSAGE.len()));
        Ok(frame)
    }

    /// The bytes of the message that is being received.
    pub fn held(&self) -> usize {
        self.message.len()
    }

    /// Treats the message that is being received as too big.
    pub fn give_up(&mut self) {
        self.overflow = Overflow::Found;
    }

    /// Returns whether the message is complete.
    fn step(&mut self, input: &mut &[u8]) -> Result<bool, BadChunk> {
        self.state = match (self.state, input[0]) {
            (State::Idle, byte) if byte.is_ascii_whitespace() => State::Idle,
            (State::Idle, b'#') if self.framing != Some(Framing::EndOfMessage) => {
                State::SizeOrEnd { may_end: false }
            }
            (State::Idle, _) if self.framing == Some(Framing::Chunked) => return Err(BadChunk),
            (State::Idle | State::UpToMarker, _) => return Ok(self.up_to_marker(input)),
            (State::Data(left), _) => {
                let data = input.split_off(..left.min(input.len())).unwrap_or_default();
                self.keep(data);
                self.state = if data.len() == left {
                    State::LineFeed
                } else {
                    State::Data(left - data.len())
                };
                return Ok(false);
            }
            (State::LineFeed, b'\n') => State::Hash,
            (State::Hash, b'#') => State::SizeOrEnd { may_end: true },
            (State::SizeOrEnd { may_end: true }, b'#') => State::LastLineFeed,
            (State::SizeOrEnd { .. }, digit @ b'1'..=b'9') => State::Size(u32::from(digit - b'0')),
            (State::Size(size), digit @ b'0'..=b'9') => {
                let size =
                    size.checked_mul(10).and_then(|tens| tens.checked_add(u32::from(digit - b'0')));
                State::Size(size.ok_or(BadChunk)?)
            }
            (State::Size(size), b'\n') => {
                self.check_size(self.message.len().saturating_add(size as usize));
                State::Data(size as usize)
            }
            (State::LastLineFeed, b'\n') => {
                *input = &input[1..];
                return Ok(true);
            }
            _ => return Err(BadChunk),
        };
        *input = &input[1..];
        Ok(false)
    }

    fn up_to_marker(&mut self, input: &mut &[u8]) -> bool {
        let (marker, before) = (END_OF_MESSAGE.len(), self.message.len());
        let enough = memmem::find(input, END_OF_MESSAGE).map_or(input.len(), |at| at + marker);
        self.keep(&input[..enough]);
        // An earlier marker may straddle two reads.
        let from = before.saturating_sub(marker - 1);
        let end = memmem::find(&self.message[from..], END_OF_MESSAGE).map(|at| from + at);
        *input = &input[end.map_or(enough, |end| end + marker - before)..];
        self.state = State::UpToMarker;
        self.check_size(end.unwrap_or(self.message.len().saturating_sub(marker - 1)));
        end.inspect(|end| self.message.truncate(*end)).is_some()
    }

    fn keep(&mut self, data: &[u8]) {
        // Doubling would take twice the limit for a message that is just over it.
        let (length, capacity) = (self.message.len(), self.message.capacity());
        if length + data.len() > capacity && capacity > self.limit / 2 {
            self.message.reserve_exact(self.limit.saturating_sub(length) + data.len());
        }
        self.message.extend_from_slice(data);
    }

    fn check_size(&mut self, size: usize) {
        if size > self.limit && self.overflow == Overflow::No {
            self.overflow = Overflow::Found;
        }
    }
}

fn head(message: &[u8]) -> Vec<u8> {
    message[..message.len().min(HEAD)].to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frames(
        framing: Option<Framing>,
        limit: usize,
        reads: &[&[u8]],
    ) -> Result<Vec<Frame>, BadChunk> {
        let (mut decoder, mut frames) = (Decoder::new(framing, limit), Vec::new());
        for mut read in reads.iter().copied() {
            while let Some(frame) = decoder.decode(&mut read)? {
                frames.push(frame);
            }
            assert!(read.is_empty());
        }
        Ok(frames)
    }

    fn messages(texts: &[&str]) -> Result<Vec<Frame>, BadChunk> {
        Ok(texts.iter().map(|text| Frame::Message(text.as_bytes().to_vec())).collect())
    }

    #[test]
    fn messages_survive_a_cut_at_any_two_bytes() {
        for (framing, stream) in [
            (Framing::EndOfMessage, "é日本]]>]]>\n]]>]]]>]]>"),
            (Framing::Chunked, "\n#5\né日\n#3\n本\n##\n\n#4\n]]>]\n##\n"),
        ] {
            let stream = stream.as_bytes();
            for first in 0..stream.len() {
                for second in first..stream.len() {
                    let reads = [&stream[..first], &stream[first..second], &stream[second..]];
                    assert_eq!(frames(Some(framing), 8, &reads), messages(&["é日本", "]]>]"]));
                }
            }
        }
    }

    #[test]
    fn spare_and_borrowed_line_feeds_between_messages_are_tolerated() {
        let stream = b"\n#1\na\n##\n#1\nb\n##\n\n\n\n#1\nc\n##\n\n";
        assert_eq!(frames(Some(Framing::Chunked), 9, &[stream]), messages(&["a", "b", "c"]));
    }

    #[test]
    fn a_hello_may_come_in_either_framing() {
        assert_eq!(frames(None, 9, &[b" <a/>]]>]]>"]), messages(&["<a/>"]));
        assert_eq!(frames(None, 9, &[b"\n#4\n<a/>\n##\n"]), messages(&["<a/>"]));
    }

    #[test]
    fn a_bad_chunk_header_is_fatal() {
        for stream in
            ["\n#0\n", "\n#abc\n", "\n#01\n", "\n##\n", "\n#4294967296\n", "\n#1\nab", "<rpc/>"]
        {
            assert_eq!(
                frames(Some(Framing::Chunked), 9, &[stream.as_bytes()]),
                Err(BadChunk),
                "{stream:?}"
            );
        }
    }

    #[test]
    fn an_oversized_message_is_told_once_at_once_and_the_next_is_served() {
        for (framing, start, rest) in [
            (Framing::Chunked, "\n#12\n0123456789", "ab\n#1\nc\n##\n\n#1\nx\n##\n"),
            (Framing::EndOfMessage, "0123456789", "abc]]>]]>x]]>]]>"),
        ] {
            let too_big = || Frame::TooBig(b"0123456789".to_vec());
            assert_eq!(frames(Some(framing), 4, &[start.as_bytes()]), Ok(vec![too_big()]));
            let reads: Vec<_> =
                [start.as_bytes()].into_iter().chain(rest.as_bytes().chunks(1)).collect();
            assert_eq!(
                frames(Some(framing), 4, &reads),
                Ok(vec![too_big(), Frame::Message(b"x".to_vec())])
            );
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::datastore::testing::seeded(200))]

        #[test]
        fn what_is_written_in_any_parts_is_read_in_any_parts(
            parts in proptest::collection::vec("[<a#\n0-9é]{1,20}", 1..5),
            read_size in 1..20usize,
            chunked: bool,
        ) {
            let framing = if chunked { Framing::Chunked } else { Framing::EndOfMessage };
            let mut stream = Vec::new();
            framing.write(b"<", &mut stream);
            parts.iter().for_each(|part| framing.write(part.as_bytes(), &mut stream));
            framing.end(&mut stream);
            let reads: Vec<_> = stream.chunks(read_size).collect();
            assert_eq!(frames(Some(framing), 999, &reads), messages(&[&format!("<{}", parts.concat())]));
        }
    }
}
