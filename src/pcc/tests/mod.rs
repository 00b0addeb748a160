//! The PCC against PCEs in memory, on a clock that the tests move.

mod build;
mod color;
mod delegation;
mod edits;
mod forwarding;
mod orders;
mod policy;
mod protection;
mod random;
mod requests;
mod scale;
mod session;
mod sim;

use std::time::Duration;

use build::*;
use sim::*;

use super::config::*;
use super::configure::OutOfPlspIds;
use super::entity::UnknownPeer;
use super::*;
use crate::pcep::MessageType::*;
use crate::pcep::SetupType::*;
use crate::pcep::{self, Body, Message, Subobject, Tlv, Tlvs, first};
