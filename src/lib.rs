//! A network element agent: NETCONF over SSH in, PCEP out.

mod cli;
mod forwarding;
mod private_files;
mod schema;
mod ssh;
mod state_dir;
mod datastore;
mod forwarding;
mod private_files;
mod schema;
mod store;
mod xml;

pub use cli::main;
