//! The checked reader through which everything is decoded, and its counterpart for writing.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::BufMut;

/// Why bytes are not a PCEP message, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct DecodeError {
    /// From the start of the message.
    pub offset: usize,
    /// The class of the object at fault.
    pub class: Option<u8>,
    /// The type of the outermost TLV at fault.
    pub tlv: Option<u16>,
    pub problem: Problem,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Problem {
    #[error("{wanted} bytes are needed and {left} are left")]
    Truncated { wanted: usize, left: usize },
    #[error("{0} bytes are left over")]
    LeftOver(usize),
    #[error("length {0} is not allowed")]
    Length(usize),
    #[error("version {0} is not PCEP version 1")]
    Version(u8),
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at byte {}", self.offset)?;
        if let Some(class) = self.class {
            write!(f, ", object class {class}")?;
        }
        if let Some(tlv) = self.tlv {
            write!(f, ", TLV {tlv}")?;
        }
        write!(f, ": {}", self.problem)
    }
}

pub(super) type Result<T> = std::result::Result<T, DecodeError>;

#[derive(Clone)]
pub(super) struct Reader<'a> {
    bytes: &'a [u8],
    offset: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, offset: 0 }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn error(&self, problem: Problem) -> DecodeError {
        DecodeError { offset: self.offset, class: None, tlv: None, problem }
    }

    /// A reader for the next `len` bytes, which this one then skips.
    pub fn cut(&mut self, len: usize) -> Result<Self> {
        let Some((head, tail)) = self.bytes.split_at_checked(len) else {
            return Err(self.error(Problem::Truncated { wanted: len, left: self.len() }));
        };
        let part = Self { bytes: head, offset: self.offset };
        (self.bytes, self.offset) = (tail, self.offset + len);
        Ok(part)
    }

    pub fn skip(&mut self, len: usize) -> Result<()> {
        self.cut(len).map(drop)
    }

    /// Skips what pads `len` bytes to a multiple of four. The last sub-TLV's padding lies
    /// outside its parent (RFC 8408 section 3).
    pub fn skip_padding(&mut self, len: usize) -> Result<()> {
        self.skip((len.next_multiple_of(4) - len).min(self.len()))
    }

    pub fn rest(&mut self) -> &'a [u8] {
        self.offset += self.len();
        std::mem::take(&mut self.bytes)
    }

    /// Reads items until nothing is left.
    pub fn repeat<T>(&mut self, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.is_empty() {
            items.push(read(self)?);
        }
        Ok(items)
    }

    pub fn finish(&self) -> Result<()> {
        if self.is_empty() { Ok(()) } else { Err(self.error(Problem::LeftOver(self.len()))) }
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.cut(N)?.bytes);
        Ok(array)
    }

    pub fn u8(&mut self) -> Result<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Result<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn ipv6(&mut self) -> Result<Ipv6Addr> {
        self.array::<16>().map(Ipv6Addr::from)
    }

    pub fn ip(&mut self, ipv6: bool) -> Result<IpAddr> {
        Ok(if ipv6 { self.ipv6()?.into() } else { Ipv4Addr::from(self.array::<4>()?).into() })
    }
}

pub(super) trait Writer {
    fn put_ip(&mut self, address: IpAddr);

    /// Writes `address` in the family that its neighbours on the wire have.
    fn put_ip_as(&mut self, address: IpAddr, ipv6: bool);

    fn pad_from(&mut self, start: usize);

    /// Fills in the 16-bit length that follows the first two bytes of the header at `start`.
    fn set_length(&mut self, start: usize, length: usize);
}

impl Writer for Vec<u8> {
    fn put_ip(&mut self, address: IpAddr) {
        self.put_ip_as(address, false);
    }

    fn put_ip_as(&mut self, address: IpAddr, ipv6: bool) {
        match address {
            IpAddr::V4(address) if ipv6 => self.put_slice(&address.to_ipv6_mapped().octets()),
            IpAddr::V4(address) => self.put_slice(&address.octets()),
            IpAddr::V6(address) => self.put_slice(&address.octets()),
        }
    }

    fn pad_from(&mut self, start: usize) {
        self.resize(start + (self.len() - start).next_multiple_of(4), 0);
    }

    fn set_length(&mut self, start: usize, length: usize) {
        // A length that does not fit makes the message too long, and `Message::encode` says so.
        self[start + 2..start + 4].copy_from_slice(&(length as u16).to_be_bytes());
    }
}

/// `mask` if `set`, else zero.
pub(super) fn flag<T: Default>(set: bool, mask: T) -> T {
    if set { mask } else { T::default() }
}
