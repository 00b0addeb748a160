//! tinct-forwarding: the local color policy, and what became of its routes.

use std::time::Duration;

use ipnet::IpNet;

use super::{COLOR_TABLES, Changes, STEERING, path};
use crate::datastore::{Builder, Error, List, Node, Path, Result, Tag};
use crate::forwarding::Backend;
use crate::forwarding::linux::{PolicyId, Rib, RouteStatus, Slot, Steering};
use crate::schema::{Module, Schema, SchemaNode, Value};

const ROOT: &str = "tinct-forwarding:forwarding";
const RESTART_HOLD: &str = "tinct-forwarding:forwarding/restart-hold-time";

pub struct Forwarding {
    /// The value of tinct-pcep's state leaf `forwarding`.
    pub(super) backend: &'static str,
    /// Only the linux back end has one.
    steering: Option<Steering>,
    /// Stored configuration is served under any back end, so that trying another loses nothing.
    offered: bool,
    root: Path,
    entries: Path,
    color_tables: Path,
    restart_hold: Path,
}

impl Forwarding {
    pub fn new(
        schema: &'static Schema,
        backend: &Backend,
        steering: Option<Steering>,
        stored: &Node,
    ) -> Self {
        let root = path(schema, ROOT);
        let in_use = stored.at(&root.0).is_some();
        if in_use && steering.is_none() {
            tracing::warn!("the stored tinct-forwarding has no effect without --forwarding linux");
        }
        Self {
            backend: match backend {
                Backend::None => "none",
                Backend::Linux => "linux",
                Backend::Socket(_) => "socket",
            },
            offered: in_use || steering.is_some(),
            steering,
            root,
            entries: path(schema, STEERING),
            color_tables: path(schema, COLOR_TABLES),
            restart_hold: path(schema, RESTART_HOLD),
        }
    }

    pub fn withholds(&self, module: &Module) -> bool {
        !self.offered && module.name == self.root.schema().module.name
    }

    pub fn prepare(&self, new: &Node) -> Result<()> {
        if self.offered || new.at(&self.root.0).is_none() {
            return Ok(());
        }
        let message = "tinct-forwarding needs an agent that runs with --forwarding linux.";
        let error = Error::application(Tag::OperationNotSupported, message);
        Err(error.at(self.root.clone()).into())
    }

    pub fn apply(&self, old: &Node, new: &Node) {
        let Some(steering) = &self.steering else { return };
        let hold = new.at(&self.restart_hold.0).and_then(|item| item.value().cloned());
        let hold = hold.or(self.restart_hold.schema().default.clone());
        let [entries, tables] =
            [&self.entries, &self.color_tables].map(|it| Changes::of(it, old, new));
        let former = entries.set.iter().filter_map(|(_, old)| old.as_ref()).chain(&entries.removed);
        steering.configure(|rib| {
            rib.restart_hold = Duration::from_secs(hold.and_then(|h| h.as_number()).unwrap_or(0));
            former.filter_map(steered).for_each(|(prefix, policy)| rib.unsteer(prefix, policy));
            tables.removed.iter().filter_map(color).for_each(|color| rib.set_table(color, None));
            for (color, table) in tables.current().filter_map(|it| color(it).zip(it.leaf("table")))
            {
                rib.set_table(color, table.as_number());
            }
            entries
                .current()
                .filter_map(steered)
                .for_each(|(prefix, policy)| rib.steer(prefix, policy));
        });
    }

    pub fn state(&self, root: &mut Builder, running: &Node) {
        if !self.offered {
            return;
        }
        let configured = |list: &Path| Configured {
            schema: list.schema(),
            entries: running.list_at(list),
            steering: self.steering.clone(),
        };
        root.container(ROOT, |forwarding| {
            let (all, get) = (Configured::all, Configured::get);
            forwarding.lazy_list("steering", configured(&self.entries), all, get, steering_entry);
            forwarding.lazy_list(
                "color-table",
                configured(&self.color_tables),
                all,
                get,
                table_entry,
            );
            if let Some(steering) = self.steering.clone() {
                forwarding.container("state", |state| {
                    state.lazy_list(
                        "binding-sid",
                        steering,
                        all_bindings,
                        one_binding,
                        binding_entry,
                    );
                });
            }
        });
    }
}

/// A list of `running`, whose entries get their state as they are read.
struct Configured {
    schema: &'static SchemaNode,
    entries: List,
    steering: Option<Steering>,
}

impl Configured {
    fn all(&self) -> Box<dyn Iterator<Item = Node> + '_> {
        Box::new(self.entries.iter())
    }

    fn get(&self, key: &[Value]) -> Option<Node> {
        self.entries.get(self.schema, key)
    }

    fn read<T>(&self, read: impl FnOnce(&Rib) -> T) -> Option<T> {
        self.steering.as_ref().map(|steering| steering.read(read))
    }
}

fn color(entry: &Node) -> Option<u32> {
    entry.leaf("color")?.as_number()
}

fn steered(entry: &Node) -> Option<(IpNet, PolicyId)> {
    let policy = PolicyId { color: color(entry)?, endpoint: entry.leaf("endpoint")?.as_address()? };
    Some((entry.text("prefix")?.parse().ok()?, policy))
}

fn steering_entry(entry: &mut Builder, list: &Configured, config: Node) {
    entry.optional("prefix", config.text("prefix")).optional("color", color(&config));
    let Some((prefix, policy)) = steered(&config) else { return };
    entry.container("state", |state| match list.read(|rib| rib.steering_status(prefix, policy)) {
        Some(status) => route_status(state, &status),
        None => drop(state.leaf("status", "not-installed").leaf("reason", "other-back-end")),
    });
}

fn table_entry(entry: &mut Builder, list: &Configured, config: Node) {
    let Some(color) = color(&config) else { return };
    let routes = list.read(|rib| rib.endpoint_statuses(color)).unwrap_or_default();
    entry.leaf("color", color).container("state", |state| {
        state.list("route", routes, |route, (endpoint, status)| {
            route_status(route.leaf("endpoint", endpoint), &status);
        });
    });
}

type Binding = (PolicyId, Slot, RouteStatus);

fn all_bindings(steering: &Steering) -> Box<dyn Iterator<Item = Binding> + '_> {
    let policies = steering.read(Rib::bound_policies);
    Box::new(policies.into_iter().flat_map(|id| steering.read(|rib| rib.binding_statuses(id))))
}

fn one_binding(steering: &Steering, key: &[Value]) -> Option<Binding> {
    let [color, endpoint, wanted] = key else { return None };
    let id = PolicyId { color: color.as_number()?, endpoint: endpoint.as_address()? };
    let bindings = steering.read(|rib| rib.binding_statuses(id));
    // A key of a union type comes as text.
    bindings.into_iter().find(|(_, slot, _)| sid(*slot).to_string() == wanted.to_string())
}

fn binding_entry(entry: &mut Builder, _: &Steering, (id, slot, status): Binding) {
    entry.leaf("color", id.color).leaf("endpoint", id.endpoint).leaf("sid", sid(slot));
    route_status(entry, &status);
}

fn sid(slot: Slot) -> Value {
    match slot {
        Slot::Label(label) => label.into(),
        Slot::Prefix { prefix, .. } => prefix.addr().into(),
    }
}

fn route_status(state: &mut Builder, status: &RouteStatus) {
    let (name, reason) = match status {
        RouteStatus::Installed => ("installed", None),
        RouteStatus::Dropping => ("dropping", None),
        RouteStatus::Retained => ("retained", None),
        RouteStatus::Pending => ("pending", None),
        RouteStatus::NoValidPolicy => ("not-installed", Some("no-valid-policy")),
        RouteStatus::Superseded => ("not-installed", Some("superseded")),
        RouteStatus::ForeignRoute => ("not-installed", Some("foreign-route")),
        RouteStatus::CapturesSid(_) => ("not-installed", Some("captures-first-sid")),
        RouteStatus::Refused(_) => ("not-installed", Some("refused")),
    };
    state.leaf("status", name).optional("reason", reason);
    if matches!(status, RouteStatus::CapturesSid(_) | RouteStatus::Refused(_)) {
        state.leaf("detail", status.to_string());
    }
}
