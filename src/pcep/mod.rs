//! PCEP on the wire: messages, objects and TLVs to and from bytes.
//!
//! A [`Message`] is a flat list of objects, as it is on the wire, because real speakers disagree
//! about their order. [`Message::blocks`] groups them by LSP. Whatever is not understood is kept
//! as bytes, so decoding what was encoded from a decoded message gives the same message.

mod block;
pub mod codes;
mod display;
mod message;
mod object;
mod route;
#[cfg(test)]
mod tests;
mod tlv;
mod value;
mod wire;

pub use block::Block;
pub use codes::{CloseReason, ErrorCode, MessageType, OperationalState, SetupType};
pub use message::Message;
pub use object::*;
pub use route::*;
pub(crate) use tlv::first;
pub use tlv::*;
pub use value::*;
pub use wire::DecodeError;
