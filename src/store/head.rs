//! The file `head`: the format version, and the witness of what sled must hold.
//!
//! When sled meets damage it falls back, without a word, to an earlier state or to an empty one.
//! Only a record kept outside it can tell.
//!
//! ```text
//! 0            12       16           24     32       33      37
//! | "tinct store\n" | format | checkpoint | last | sealed | CRC-32 |      big-endian
//! ```
//!
//! The first two fields stay as they are in every format. The file is overwritten in place, which
//! needs no free space, and is atomic because it fits in one sector.

use super::error::Fault;

pub const FILE_NAME: &str = "head";
pub const FORMAT: u32 = 1;
const MAGIC: &[u8] = b"tinct store\n";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    /// The commit that the checkpoint stands for; 0 if there is none. Commits count from 1.
    pub checkpoint: u64,
    /// The last acknowledged commit.
    pub last: u64,
    /// Whether anything after `last` is void. While a journal is being written it is not: `head`
    /// is not synced for each commit, so after a power cut it may lag behind.
    pub sealed: bool,
}

impl Head {
    pub const EMPTY: Self = Self { checkpoint: 0, last: 0, sealed: true };

    pub fn encode(self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend(FORMAT.to_be_bytes());
        bytes.extend(self.checkpoint.to_be_bytes());
        bytes.extend(self.last.to_be_bytes());
        bytes.push(self.sealed.into());
        bytes.extend(crc32fast::hash(&bytes).to_be_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Fault> {
        let damaged = || Fault::Damaged(format!("the file `{FILE_NAME}` is not intact"));
        let (format, fields) =
            bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk).ok_or_else(damaged)?;
        let format = u32::from_be_bytes(*format);
        // A checksum that fits our format shows that the field itself is damaged.
        let as_ours = [MAGIC, &FORMAT.to_be_bytes(), fields].concat();
        if format > FORMAT && Self::decode(&as_ours).is_err() {
            return Err(Fault::Newer(format));
        }
        let (checkpoint, fields) = fields.split_first_chunk().ok_or_else(damaged)?;
        let (last, fields) = fields.split_first_chunk().ok_or_else(damaged)?;
        let head = Self {
            checkpoint: u64::from_be_bytes(*checkpoint),
            last: u64::from_be_bytes(*last),
            sealed: fields.first() == Some(&1),
        };
        // Encoding it again checks the length and the checksum.
        if head.encode() == bytes { Ok(head) } else { Err(damaged()) }
    }
}
