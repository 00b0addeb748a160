//! The common header (RFC 5440 section 6.1).
//!
//! ```text
//! | Ver (3) | Flags (5) | Message-Type (8) | Message-Length (16) |
//! ```

use bytes::BufMut;

use super::codes::VERSION;
use super::wire::{Problem, Reader, Result, Writer};
use super::{Body, MessageType, Object};

const HEADER_LEN: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: MessageType,
    pub objects: Vec<Object>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a message of {0} bytes is longer than the 65,535 that PCEP allows")]
pub struct TooLong(pub usize);

impl Message {
    /// A message whose objects have the P flag clear.
    pub fn new(kind: MessageType, bodies: impl IntoIterator<Item = Body>) -> Self {
        Self { kind, objects: bodies.into_iter().map(Object::from).collect() }
    }

    /// The length of the first message in a stream, once all of it is there.
    pub fn frame(stream: &[u8]) -> Result<Option<usize>> {
        if stream.len() < HEADER_LEN {
            return Ok(None);
        }
        let (_, length) = header(&mut Reader::new(stream))?;
        Ok((length <= stream.len()).then_some(length))
    }

    /// Decodes exactly one message. The body of an unknown type is not looked at.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes);
        let (kind, length) = header(&mut reader)?;
        let mut body = reader.cut(length - HEADER_LEN)?;
        reader.finish()?;
        let objects = match kind {
            MessageType::Unknown(_) => Vec::new(),
            _ => body.repeat(Object::decode)?,
        };
        Ok(Self { kind, objects })
    }

    /// Appends the message to `out`, or leaves `out` as it was.
    pub fn encode(&self, out: &mut Vec<u8>) -> std::result::Result<(), TooLong> {
        let start = out.len();
        out.put_slice(&[VERSION << 5, self.kind.code(), 0, 0]);
        for object in &self.objects {
            object.encode(out);
        }
        let length = out.len() - start;
        if length > usize::from(u16::MAX) {
            out.truncate(start);
            return Err(TooLong(length));
        }
        out.set_length(start, length);
        Ok(())
    }

    pub fn bodies(&self) -> impl Iterator<Item = &Body> + Clone {
        self.objects.iter().map(|object| &object.body)
    }
}

fn header(reader: &mut Reader) -> Result<(MessageType, usize)> {
    let start = reader.clone();
    let version = reader.u8()? >> 5;
    let kind = MessageType::from_code(reader.u8()?);
    let length = usize::from(reader.u16()?);
    if version != VERSION {
        return Err(start.error(Problem::Version(version)));
    }
    if length < HEADER_LEN {
        return Err(start.error(Problem::Length(length)));
    }
    Ok((kind, length))
}
