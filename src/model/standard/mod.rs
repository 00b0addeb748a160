//! Standard views: the same state, read-only, through the IETF's modules.
//!
//! Each module has a file that renders it, an outline of the nodes that it renders (`.outline`),
//! and a module in `yang/standard` whose deviations remove all other nodes.

mod leaves;
mod load;
mod outline;
mod pcep;
mod pcep_stats;
mod sr_policy;
mod te;
mod te_types;

use std::sync::Arc;

pub use load::load;

use crate::datastore::{Builder, List, Node};
use crate::pcc::Snapshot;
use crate::schema::{Schema, Value};

/// One IETF module that can be served.
struct View {
    name: &'static str,
    features: &'static [&'static str],
    /// Our module to edit instead.
    view_of: &'static str,
    /// Imports that must be implemented too: for their identities, or for a node to augment.
    needs: &'static [&'static str],
    /// The name and text of our modules that deviate or augment it.
    ours: &'static [(&'static str, &'static str)],
    outline: &'static str,
}

const VIEWS: [&View; 4] = [&te::VIEW, &sr_policy::VIEW, &pcep::VIEW, &pcep_stats::VIEW];

macro_rules! ours {
    ($($name:literal),+) => {
        &[$(($name, include_str!(concat!("../../../yang/standard/", $name, ".yang")))),+]
    };
}
use ours;

/// What one reply is rendered from.
struct State {
    schema: &'static Schema,
    snapshot: Arc<Snapshot>,
    /// Has what the PCC does not keep: descriptions, and segment lists as they were written.
    running: Node,
}

/// Adds the views that are loaded.
pub fn state(root: &mut Builder, schema: &'static Schema, snapshot: Arc<Snapshot>, running: &Node) {
    let state = Arc::new(State { schema, snapshot, running: running.clone() });
    if state.serves(&te::VIEW) {
        te::state(root, state.clone());
    }
    if state.serves(&sr_policy::VIEW) {
        sr_policy::state(root, state.clone());
    }
    if state.serves(&pcep::VIEW) {
        pcep::state(root, state);
    }
}

impl State {
    fn serves(&self, view: &View) -> bool {
        self.schema.module(view.name).is_some_and(|module| module.implemented)
    }

    /// One of our own lists.
    fn configured(&self, list: &str) -> List {
        self.running.list_at(&super::path(self.schema, list))
    }

    fn configured_entry(&self, list: &str, key: &[Value]) -> Option<Node> {
        let list = super::path(self.schema, list);
        self.running.list_at(&list).get(list.schema(), key)
    }

    fn description(&self, list: &str, key: &[Value]) -> Option<Value> {
        self.configured_entry(list, key)?.leaf("description").cloned()
    }
}
