//! `tinct explain`: why a tunnel or a policy is as it is, in sentences.

mod reasons;

use std::io::{self, Write};

use anyhow::{Result, ensure};

use self::reasons::Setting;
use super::find;
use super::state::{Fields, Local, matching, with_agent, within};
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
    let (tunnels, policies) =
        (find::tunnels(agent, name).await?, find::policies(agent, name).await?);
    ensure!(
        !tunnels.is_empty() || !policies.is_empty(),
        "no tunnel, policy or path is named {name:?}; see `tinct show tunnels` and `tinct show \
         policies`"
    );
    let entity = agent.get(&within("pcep/entity", "<admin-state/><capabilities/><peers/>")).await?;
    let mut text = Explanation { entity: entity.inner("pcep").inner("entity"), lines: Vec::new() };
    tunnels.iter().for_each(|tunnel| text.tunnel(tunnel));
    for policy in &policies {
        text.policy(policy, &routes(agent, policy).await?);
    }
    Ok(text.lines)
}

/// The routes of the linux back end that lead into a policy, each with the words for it.
async fn routes(agent: &mut Local, policy: &Node) -> Result<Vec<(String, Node)>> {
    let [color, endpoint] = ["color", "endpoint"].map(|key| matching(key, policy.leaf(key)));
    let filter = format!(
        "<steering>{color}{endpoint}</steering>\
         <color-table>{color}<table/><state><route>{endpoint}</route></state></color-table>\
         <state><binding-sid>{color}{endpoint}</binding-sid></state>"
    );
    let found = agent.get(&within("forwarding", &filter)).await?.inner("forwarding");
    let mut routes = Vec::new();
    for steering in found.entries("steering") {
        routes.push((format!("for {}", steering.show("prefix")), steering.inner("state")));
    }
    for table in found.entries("color-table") {
        let words = format!("to its endpoint in table {}", table.show("table"));
        routes.extend(table.inner("state").entries("route").map(|route| (words.clone(), route)));
    }
    for binding in found.inner("state").entries("binding-sid") {
        routes.push((format!("for its binding SID {}", binding.show("sid")), binding));
    }
    Ok(routes)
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
                        "A PCE set its color {color}. The configured {configured} returns when the \
                         delegation ends, or color is turned off for that PCE."
                    ),
                    None => format!("A PCE set its color {color}."),
                },
            });
            self.dealings(&lsp);
        }
    }

    fn policy(&mut self, policy: &Node, routes: &[(String, Node)]) {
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
        for kind in ["mpls-label", "srv6-sid"] {
            if let Some(sid) = policy.inner("binding-sid").leaf(kind)
                && state.is("operational-state", "up")
            {
                let why = match state.inner("binding-sid").leaf(kind) {
                    Some(in_effect) if in_effect == sid => continue,
                    Some(other) => format!("a PCE gave the active path {other}"),
                    None => "another policy or a tunnel has it. Choose a free binding-sid".into(),
                };
                self.say(0, format!("It does not have the binding SID {sid}: {why}."));
            }
        }
        for (which, route) in routes {
            if let Some(reason) = route.text("reason").filter(|it| *it != "no-valid-policy") {
                let why = reasons::not_installed(reason, route);
                self.say(0, format!("The route {which} is not installed. {why}"));
            }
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
                    None if !path.flag("is-valid") => {
                        "It is not valid, and is reported as up only \
                        because it drops the traffic."
                            .into()
                    }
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
