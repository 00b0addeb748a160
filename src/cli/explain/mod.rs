//! `tinct explain`: why a tunnel or a policy is as it is, in sentences.

mod reasons;

use std::io::{self, Write};
use std::net::IpAddr;

use anyhow::{Result, ensure};

use self::reasons::Setting;
use super::state::{Fields, Local, POLICIES, TUNNELS, entries, matching, with_agent, within};
use crate::datastore::Node;
use crate::state_dir::StateDir;
use crate::terminal::{Plain, count};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A tunnel's or a policy's name, COLOR/ENDPOINT, or the symbolic name of a path
    name: String,
}

struct Explanation {
    entity: Node,
    lines: Vec<String>,
}

pub async fn run(Args { name }: Args, state: &StateDir) -> Result<()> {
    let lines = with_agent(state, async |agent| explain(agent, &name).await).await?;
    Ok(lines.iter().try_for_each(|line| writeln!(io::stdout(), "{}", Plain(line)))?)
}

async fn explain(agent: &mut Local, name: &str) -> Result<Vec<String>> {
    let mut tunnels = entries(agent, TUNNELS, &matching("name", Some(name))).await?;
    tunnels.retain(|tunnel| tunnel.is("name", name));
    let mut policies = match policy_key(name) {
        Some(key) => entries(agent, POLICIES, &key).await?,
        None => Vec::new(),
    };
    if policies.is_empty() {
        policies = owners(agent, POLICIES, None, name).await?;
    }
    if tunnels.is_empty() && policies.is_empty() {
        tunnels = owners(agent, TUNNELS, Some("lsp"), name).await?;
        policies = owners(agent, POLICIES, Some("candidate-path"), name).await?;
    }
    ensure!(
        !tunnels.is_empty() || !policies.is_empty(),
        "no tunnel, policy or path is named {name:?}; see `tinct show tunnels` and `tinct show \
         policies`"
    );
    let entity = agent.get(&within("pcep/entity", "<admin-state/><capabilities/><peers/>")).await?;
    let mut text = Explanation { entity: entity.inner("pcep").inner("entity"), lines: Vec::new() };
    tunnels.iter().for_each(|tunnel| text.tunnel(tunnel));
    policies.iter().for_each(|policy| text.policy(policy));
    Ok(text.lines)
}

fn policy_key(name: &str) -> Option<String> {
    let (color, endpoint) = name.split_once('/')?;
    let (color, endpoint) = (color.parse::<u32>().ok()?, endpoint.parse::<IpAddr>().ok()?);
    Some(matching("color", Some(color)) + &matching("endpoint", Some(endpoint)))
}

/// The whole entries whose state has this name, or has one of `paths` with this symbolic name.
async fn owners(
    agent: &mut Local,
    list: &str,
    paths: Option<&str>,
    name: &str,
) -> Result<Vec<Node>> {
    let filter = match paths {
        Some(paths) => format!("<{paths}>{}</{paths}>", matching("symbolic-name", Some(name))),
        None => matching("name", Some(name)),
    };
    let has_name = |state: Node| match paths {
        Some(paths) => state.entries(paths).any(|path| path.is("symbolic-name", name)),
        None => state.is("name", name),
    };
    let mut whole = Vec::new();
    for found in entries(agent, list, &format!("<state>{filter}</state>")).await? {
        if has_name(found.inner("state")) {
            let keys = ["name", "color", "endpoint"];
            let key = keys.map(|leaf| matching(leaf, found.leaf(leaf))).concat();
            let is_same = |entry: &Node| {
                keys.iter().all(|key| found.leaf(key).is_none_or(|it| entry.leaf(key) == Some(it)))
            };
            whole.extend(entries(agent, list, &key).await?.into_iter().filter(is_same));
        }
    }
    Ok(whole)
}

impl Explanation {
    fn tunnel(&mut self, tunnel: &Node) {
        let state = tunnel.inner("state");
        let [destination, status] = ["destination", "operational-state"].map(|it| state.show(it));
        self.begin(format!("Tunnel {} to {destination} is {status}.", tunnel.show("name")));
        for lsp in state.entries("lsp") {
            let role = if lsp.is("role", "protection") { "protection" } else { "working" };
            self.path(&format!("The {role} path"), tunnel, &lsp);
            self.say(1, match (lsp.leaf("color"), lsp.is("color-source", "pce")) {
                (None, _) => "It has no color.".into(),
                (Some(color), false) => format!("Its color {color} is from the configuration."),
                (Some(color), true) => match tunnel.leaf("color") {
                    Some(configured) => format!(
                        "A PCE set its color {color}. The configured {configured} returns if the \
                         tunnel's delegate is set to false."
                    ),
                    None => format!("A PCE set its color {color}."),
                },
            });
            self.dealings(&lsp);
        }
    }

    fn policy(&mut self, policy: &Node) {
        let state = policy.inner("state");
        let name = state.text("name").map(|name| format!(" ({name})")).unwrap_or_default();
        let status = match state.text("operational-state") {
            Some("dropping") => "drops its traffic, as drop-upon-invalid asks".into(),
            status => format!("is {}", status.unwrap_or("down")),
        };
        let (color, endpoint) = (policy.show("color"), policy.show("endpoint"));
        self.begin(format!("Policy {color}/{endpoint}{name} {status}."));
        if let Some(reason) = state.text("down-reason") {
            self.say(0, reasons::down(reason, Setting::new(&self.entity, policy, &state)));
        } else if !state.is("operational-state", "up") {
            self.say(0, "The data plane has not installed its path yet.".into());
        }
        let mut paths: Vec<_> = state.entries("candidate-path").collect();
        paths.sort_by_key(|path| {
            std::cmp::Reverse((path.flag("is-active"), path.leaf("preference").cloned()))
        });
        for path in &paths {
            self.path("The candidate path", policy, path);
            self.say(
                1,
                match path.text("non-selection-reason") {
                    Some(reason) => reasons::not_selected(reason, path, &paths[0]),
                    None => format!(
                        "It is the active path, with preference {}.",
                        path.show("preference")
                    ),
                },
            );
            self.dealings(path);
        }
    }

    fn path(&mut self, kind: &str, owner: &Node, lsp: &Node) {
        let [name, id, status] =
            ["symbolic-name", "plsp-id", "operational-state"].map(|it| lsp.show(it));
        let over = match (lsp.entries("hop").count(), lsp.is("path-setup-type", "rsvp-te")) {
            (0, _) => String::new(),
            (hops, true) => format!(", with {}", count(hops, "hop", "hops")),
            (hops, false) => format!(", with {}", count(hops, "segment", "segments")),
        };
        self.lines.push(String::new());
        self.say(0, format!("{kind} {name} (PLSP-ID {id}) is {status}{over}."));
        if let Some(reason) = lsp.text("down-reason") {
            self.say(1, reasons::down(reason, Setting::new(&self.entity, owner, lsp)));
        } else if status == "going-up" {
            self.say(1, "The data plane has not answered yet.".into());
        }
    }

    /// What passes between an LSP and each PCE.
    fn dealings(&mut self, lsp: &Node) {
        if let Some(pce) = lsp.leaf("initiated-by") {
            self.say(1, format!("PCE {pce} created it."));
        }
        if let Some(pce) = lsp.leaf("delegated-to") {
            self.say(1, format!("It is delegated to PCE {pce}."));
        }
        let peers: Vec<_> = self.entity.inner("peers").entries("peer").collect();
        if peers.is_empty() {
            self.say(1, "No PCE is told of it: /pcep/entity/peers has none.".into());
        }
        for peer in peers {
            let report = lsp.entries("report").find(|it| it.leaf("peer") == peer.leaf("addr"));
            let told = reasons::told(&self.entity, &peer, lsp, report.as_ref());
            self.say(1, format!("PCE {} {told}", peer.show("addr")));
        }
        if let Some(error) = lsp.container("last-error") {
            let [kind, value, peer, message] =
                ["error-type", "error-value", "peer", "message"].map(|leaf| error.show(leaf));
            let way = if error.is("direction", "sent") { "sent to" } else { "received from" };
            let (time, message) = (error.time("time"), message.trim_end_matches('.'));
            self.say(
                1,
                format!(
                    "Its last error was PCErr {kind}/{value}, {way} {peer} at {time}: {message}."
                ),
            );
        }
    }

    fn begin(&mut self, sentence: String) {
        self.lines.extend((!self.lines.is_empty()).then(String::new));
        self.say(0, sentence);
    }

    fn say(&mut self, level: usize, sentences: String) {
        self.lines.push("  ".repeat(level) + &sentences);
    }
}
