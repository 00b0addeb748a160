//! `tinct show`: the state that `<get>` gives, as tables.

use std::io::{self, BufWriter, Write};
use std::net::IpAddr;

use anyhow::{Result, ensure};

use super::find;
use super::state::{self, Fields, Local, PEERS, POLICIES, TUNNELS, matching, with_agent};
use crate::datastore::{List, Member, Node};
use crate::files;
use crate::schema::Value;
use crate::state_dir::StateDir;
use crate::terminal::{Table, yes_or_no};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    what: What,
    /// Print all of the state, as RFC 7951 JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, clap::Subcommand)]
enum What {
    /// The PCEs, and what was negotiated with each
    Sessions(OnePeer),
    /// The paths of the TE tunnels, and the color that each PCE was told
    Tunnels(Narrowing),
    /// The candidate paths of the SR policies, and the color that each PCE was told
    Policies(Narrowing),
    /// The last 100 PCErr messages of each PCE, oldest first
    Errors(OnePeer),
}

#[derive(Debug, clap::Args)]
struct OnePeer {
    /// Only this PCE
    #[arg(long, value_name = "ADDR")]
    peer: Option<IpAddr>,
}

#[derive(Debug, clap::Args)]
struct Narrowing {
    /// Only the one with this name, this COLOR/ENDPOINT, or a path of this symbolic name
    name: Option<String>,
    /// The same as NAME
    #[arg(long = "name", value_name = "NAME", conflicts_with = "name")]
    named: Option<String>,
    /// Only those with this color in effect
    #[arg(long)]
    color: Option<u32>,
}

pub async fn run(Args { what, json }: Args, state: &StateDir) -> Result<()> {
    let (list, entries) = with_agent(state, async |agent| what.read(agent).await).await?;
    let mut out = BufWriter::new(io::stdout().lock());
    match what {
        _ if json => {
            let tree = Node::default().with(&state::path(list).0, List::of(entries).into_item());
            files::write_json(&tree, &mut out)?;
        }
        What::Sessions(_) => sessions(&entries).write(&mut out)?,
        What::Tunnels(_) => tunnels(&entries).write(&mut out)?,
        What::Policies(_) => policies(&entries).write(&mut out)?,
        What::Errors(_) => errors(&entries).write(&mut out)?,
    }
    Ok(out.flush()?)
}

impl What {
    /// The list, and its entries that are asked for. Asking for one that is not there is an error.
    async fn read(&self, agent: &mut Local) -> Result<(&'static str, Vec<Node>)> {
        // No filter selects a peer's configuration, which may be secret.
        let (list, filter) = match self {
            Self::Sessions(OnePeer { peer }) => {
                (PEERS, matching("addr", *peer) + "<port/><state/>")
            }
            Self::Errors(OnePeer { peer }) => {
                (PEERS, matching("addr", *peer) + "<state><errors/></state>")
            }
            Self::Tunnels(only) => {
                (TUNNELS, format!("<state>{}</state>", matching("color", only.color)))
            }
            Self::Policies(only) => (POLICIES, matching("color", only.color) + "<state/>"),
        };
        if let Self::Tunnels(only) | Self::Policies(only) = self
            && let Some(name) = only.name()
        {
            return Ok((list, named(agent, list, name, only.color).await?));
        }
        let entries = state::entries(agent, list, &filter).await?;
        if let Self::Sessions(OnePeer { peer: Some(peer) })
        | Self::Errors(OnePeer { peer: Some(peer) }) = self
        {
            ensure!(!entries.is_empty(), "{peer} is not a configured PCE");
        }
        Ok((list, entries))
    }
}

async fn named(agent: &mut Local, list: &str, name: &str, color: Option<u32>) -> Result<Vec<Node>> {
    let (kind, found) = match list {
        TUNNELS => ("tunnel", find::tunnels(agent, name).await?),
        _ => ("policy", find::policies(agent, name).await?),
    };
    let schema = state::path(list).schema();
    let is_shown = |member: &Member| schema.is_key(member.schema) || !member.schema.config;
    let shown =
        |entry: &Node| entry.filter_map(|member| is_shown(member).then(|| member.item.clone()));
    let has_color = |entry: &Node| {
        let in_effect =
            entry.leaf("color").cloned().or_else(|| entry.inner("state").leaf("color").cloned());
        color.is_none() || in_effect == color.map(Value::from)
    };
    let entries: Vec<_> = found.iter().map(shown).filter(has_color).collect();
    let with_color = color.map(|color| format!(" with color {color}")).unwrap_or_default();
    ensure!(!entries.is_empty(), "there is no {kind} {name:?}{with_color}");
    Ok(entries)
}

impl Narrowing {
    fn name(&self) -> Option<&str> {
        self.name.as_deref().or(self.named.as_deref())
    }
}

fn sessions(peers: &[Node]) -> Table<7> {
    let mut table =
        Table::new(["PCE", "PORT", "STATE", "SINCE", "COLOR", "SR POLICY ASSOCIATION", "NOTE"]);
    for peer in peers {
        let state = peer.inner("state");
        let is_up = state.is("session-state", "up");
        let negotiation = |name| match state.inner(name) {
            it if it.flag("negotiated") => "negotiated",
            it if !it.flag("advertised") => "off",
            _ if is_up => "PCE not capable",
            _ => "offered",
        };
        let note = match is_up {
            false => state.show("last-close-reason"),
            true if state.flag("overloaded") => "overloaded".into(),
            true if !state.flag("synchronized") => "synchronizing".into(),
            true => String::new(),
        };
        table.row([
            peer.show("addr"),
            peer.show("port"),
            state.show("session-state"),
            state.time("last-change"),
            negotiation("color-capability").into(),
            negotiation("sr-policy-association").into(),
            note,
        ]);
    }
    table
}

fn tunnels(tunnels: &[Node]) -> Table<9> {
    let mut table = Table::new([
        "NAME",
        "PATH",
        "DESTINATION",
        "ORIGIN",
        "PLSP-ID",
        "STATE",
        "COLOR",
        "DELEGATED TO",
        "COLOR REPORTED",
    ]);
    for tunnel in tunnels {
        let state = tunnel.inner("state");
        for lsp in state.entries("lsp") {
            let path = lsp.text("path-name").or(lsp.text("symbolic-name"));
            table.row([
                tunnel.show("name"),
                path.filter(|path| !tunnel.is("name", path)).unwrap_or_default().into(),
                state.show("destination"),
                state.show("origin"),
                lsp.show("plsp-id"),
                with_reason(&lsp),
                lsp.show("color"),
                lsp.show("delegated-to"),
                reported(&lsp),
            ]);
        }
    }
    table
}

fn policies(policies: &[Node]) -> Table<10> {
    let mut table = Table::new([
        "COLOR",
        "ENDPOINT",
        "NAME",
        "STATE",
        "CANDIDATE PATH",
        "PREFERENCE",
        "ACTIVE",
        "PATH STATE",
        "DELEGATED TO",
        "COLOR REPORTED",
    ]);
    for policy in policies {
        let state = policy.inner("state");
        let mut paths: Vec<_> = state.entries("candidate-path").collect();
        paths.sort_by(|a, b| b.leaf("preference").cmp(&a.leaf("preference")));
        // A policy without paths still has a row.
        paths.resize_with(paths.len().max(1), Node::default);
        for path in paths {
            table.row([
                policy.show("color"),
                policy.show("endpoint"),
                state.show("name"),
                state.show("operational-state"),
                path.text("name").or(path.text("symbolic-name")).unwrap_or_default().into(),
                path.show("preference"),
                if path.is_empty() { "" } else { yes_or_no(path.flag("is-active")) }.into(),
                with_reason(&path),
                path.show("delegated-to"),
                reported(&path),
            ]);
        }
    }
    table
}

fn errors(peers: &[Node]) -> Table<7> {
    let mut all = Vec::new();
    for peer in peers {
        all.extend(
            peer.inner("state").inner("errors").entries("recent").map(|error| (peer, error)),
        );
    }
    all.sort_by(|(_, a), (_, b)| a.leaf("time").cmp(&b.leaf("time")));
    let mut table =
        Table::new(["TIME", "PCE", "DIRECTION", "ERROR", "SRP-ID", "PLSP-ID", "MESSAGE"]);
    for (peer, error) in all {
        table.row([
            error.time("time"),
            peer.show("addr"),
            error.show("direction"),
            format!("{}/{}", error.show("error-type"), error.show("error-value")),
            error.show("srp-id"),
            error.show("plsp-id"),
            error.show("message"),
        ]);
    }
    table
}

fn with_reason(lsp: &Node) -> String {
    match lsp.text("down-reason") {
        // RFC 9862 section 5.2.3.1 has it reported as up.
        Some(reason) if lsp.is("operational-state", "up") => format!("dropping ({reason})"),
        Some(reason) => format!("{} ({reason})", lsp.show("operational-state")),
        None => lsp.show("operational-state"),
    }
}

/// For each PCE, the color that it was told or why it was told none.
fn reported(lsp: &Node) -> String {
    let told = |report: Node| {
        let what = ["color", "not-reported-reason", "color-withheld"].into_iter();
        let what = what.filter_map(|leaf| report.leaf(leaf)).next();
        format!("{}: {}", report.show("peer"), what.map(ToString::to_string).unwrap_or_default())
    };
    lsp.entries("report").map(told).collect::<Vec<_>>().join(", ")
}
