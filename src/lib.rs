//! A network element agent: NETCONF over SSH in, PCEP out.

mod agent;
mod cli;
mod datastore;
mod files;
mod forwarding;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
mod lab;
mod model;
mod netconf;
mod pcc;
mod pcep;
mod private_files;
mod schema;
mod ssh;
mod state_dir;
mod store;
mod terminal;
mod xml;

pub use cli::main;
