//! A network element agent: NETCONF over SSH in, PCEP out.

mod forwarding;
mod private_files;
mod store;
mod schema;
mod xml;
