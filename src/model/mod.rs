//! What the YANG modules mean: changed entries become input for the PCC, and its state becomes data.
//!
//! There is one file for each module, with its configuration first and its state after.

mod clock;
mod config;
mod enums;
mod forwarding;
mod names;
mod notifications;
mod pcep;
mod sr_policy;
pub mod standard;
mod te;
#[cfg(test)]
mod tests;
mod types;

use std::sync::Arc;
use std::time::Instant;

pub use forwarding::Forwarding;
pub use notifications::notify;

use self::config::Config;
use crate::agent::speaker::Speaker;
use crate::datastore::{
    Application, Builder, Constraints, Error, Node, Path, Result, Tag, changed_entries,
};
use crate::netconf::Backend;
use crate::pcc::Pcc;
use crate::schema::{Module, Schema, SchemaNode};

const ENTITY: &str = "tinct-pcep:pcep/entity";
const TUNNELS: &str = "tinct-te:te/tunnels/tunnel";
const SEGMENT_LISTS: &str = "tinct-sr-policy:segment-routing/segment-lists/segment-list";
const POLICIES: &str = "tinct-sr-policy:segment-routing/policies/policy";
const STEERING: &str = "tinct-forwarding:forwarding/steering";
const COLOR_TABLES: &str = "tinct-forwarding:forwarding/color-table";

pub const CONSTRAINTS: Constraints = Constraints {
    long_lists: &[TUNNELS, SEGMENT_LISTS, POLICIES, STEERING, COLOR_TABLES],
    check: names::check,
};

/// Entries applied for each taking of the PCC's lock, so that a bulk load delays no keepalive.
const BATCH: usize = 256;

pub struct Model {
    schema: &'static Schema,
    speaker: Speaker,
    forwarding: Forwarding,
    entity: Path,
    tunnels: Path,
    segment_lists: Path,
    policies: Path,
}

/// The entries of a list that differ between two trees.
#[derive(Default)]
struct Changes {
    removed: Vec<Node>,
    /// Each as it is now, and as it was.
    set: Vec<(Node, Option<Node>)>,
}

impl Model {
    pub fn new(schema: &'static Schema, speaker: Speaker, forwarding: Forwarding) -> Self {
        let [entity, tunnels, segment_lists, policies] =
            [ENTITY, TUNNELS, SEGMENT_LISTS, POLICIES].map(|name| path(schema, name));
        Self { schema, speaker, forwarding, entity, tunnels, segment_lists, policies }
    }

    /// Reads entries outside the PCC's lock, and hands them over in batches.
    fn hand_over<'a, T>(
        &self,
        list: &Path,
        entries: impl Iterator<Item = &'a Node>,
        read: fn(&Config) -> T,
        input: fn(&mut Pcc, T, Instant),
    ) {
        let mut inputs =
            entries.map(|entry| read(&Config::new(list.schema(), entry.clone()))).peekable();
        while inputs.peek().is_some() {
            let batch: Vec<_> = inputs.by_ref().take(BATCH).collect();
            self.speaker.with(|pcc, now| batch.into_iter().for_each(|one| input(pcc, one, now)));
        }
    }

    fn reserve(&self, count: usize) -> Result<()> {
        let reserved = self.speaker.with(|pcc, _| pcc.reserve_plsp_ids(count));
        reserved.map_err(|error| {
            Error::application(Tag::ResourceDenied, format!("Too many LSPs: {error}.")).into()
        })
    }
}

impl Application for Model {
    fn prepare(&self, old: &Node, new: &Node) -> Result<()> {
        self.forwarding.prepare(new)?;
        let tunnels = Changes::of(&self.tunnels, old, new).growth(te::lsp_count);
        let policies = Changes::of(&self.policies, old, new).growth(sr_policy::lsp_count);
        self.reserve((tunnels + policies).max(0).unsigned_abs())
    }

    fn abort(&self) {
        drop(self.reserve(0));
    }

    fn apply(&self, old: &Node, new: &Node) {
        let [tunnels, lists, policies] = [&self.tunnels, &self.segment_lists, &self.policies]
            .map(|list| Changes::of(list, old, new));
        // Removals free names and PLSP-IDs, and a policy needs its segment lists.
        self.hand_over(&self.tunnels, tunnels.removed.iter(), Config::name, |pcc, name, now| {
            pcc.remove_tunnel(&name, now)
        });
        self.hand_over(&self.policies, policies.removed.iter(), sr_policy::key, Pcc::remove_policy);
        self.hand_over(&self.segment_lists, lists.removed.iter(), Config::name, |pcc, name, _| {
            pcc.remove_segment_list(&name)
        });
        self.hand_over(
            &self.segment_lists,
            lists.current(),
            sr_policy::segment_list,
            |pcc, (name, segments), now| {
                pcc.set_segment_list(&name, &segments, now);
            },
        );
        for shrinking in [true, false] {
            self.hand_over(
                &self.tunnels,
                tunnels.that(shrinking, te::lsp_count),
                te::tunnel,
                Pcc::set_tunnel,
            );
            self.hand_over(
                &self.policies,
                policies.that(shrinking, sr_policy::lsp_count),
                sr_policy::policy,
                Pcc::set_policy,
            );
        }
        self.abort();
        self.forwarding.apply(old, new);

        let [before, entity] =
            [old, new].map(|tree| tree.at(&self.entity.0).and_then(|item| item.node()));
        if before != entity {
            let entity =
                pcep::entity(&Config::new(self.entity.schema(), entity.unwrap_or_default()));
            self.speaker.with(|pcc, now| pcc.set_entity(entity, now));
            // A read that follows the reply must see what the change did to every LSP.
            while !self.speaker.with(|pcc, now| {
                pcc.handle_timeout(now);
                pcc.is_settled()
            }) {
                std::thread::yield_now();
            }
        }
    }
}

impl Backend for Model {
    fn state(&self, root: &mut Builder, running: &Node) {
        let snapshot = Arc::new(self.speaker.with(|pcc, _| pcc.snapshot()));
        pcep::state(root, &snapshot, self.forwarding.backend);
        te::state(root, &snapshot);
        sr_policy::state(root, &snapshot);
        self.forwarding.state(root, running);
        standard::state(root, self.schema, snapshot, running);
    }

    fn offers(&self, module: &Module) -> bool {
        !self.forwarding.withholds(module)
    }

    fn call(&self, operation: &SchemaNode, input: &Node) -> Result<()> {
        self.speaker.with(|pcc, now| pcep::call(pcc, operation.name, input, now))
    }
}

impl Changes {
    fn of(list: &Path, old: &Node, new: &Node) -> Self {
        let mut changes = Self::default();
        for pair in changed_entries(list.schema(), &old.list_at(list), &new.list_at(list)) {
            match pair {
                (old, Some(new)) => changes.set.push((new, old)),
                (old, None) => changes.removed.extend(old),
            }
        }
        changes
    }

    fn current(&self) -> impl Iterator<Item = &Node> {
        self.set.iter().map(|(new, _)| new)
    }

    /// The entries that have fewer LSPs than before, or else the others.
    fn that(&self, shrink: bool, lsps: fn(&Node) -> usize) -> impl Iterator<Item = &Node> {
        let shrinks =
            move |new, old: &Option<Node>| old.as_ref().is_some_and(|old| lsps(new) < lsps(old));
        self.set.iter().filter(move |(new, old)| shrinks(new, old) == shrink).map(|(new, _)| new)
    }

    /// How many more LSPs there are than before.
    fn growth(&self, lsps: fn(&Node) -> usize) -> isize {
        let before = self.removed.iter().chain(self.set.iter().filter_map(|(_, old)| old.as_ref()));
        self.current().map(lsps).sum::<usize>().cast_signed()
            - before.map(lsps).sum::<usize>().cast_signed()
    }
}

fn path(schema: &'static Schema, path: &str) -> Path {
    Path::find(&schema.data, path).expect("a path in the embedded modules")
}
