//! `tinct color on|off`: the switch of RFC 9863 section 5.1, and what came of turning it.

use std::io::{self, Write};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::state::{Fields, Local, PEERS, entries, with_agent, within};
use crate::datastore::Node;
use crate::lab::Switch;
use crate::schema::Value;
use crate::state_dir::StateDir;
use crate::terminal::Plain;

/// How long a session that was restarted gets to come up again.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Whether to set the C-bit
    switch: Switch,
    /// For this PCE only, whatever the switch for all says
    #[arg(long, value_name = "ADDR")]
    peer: Option<IpAddr>,
}

pub async fn run(args: Args, state: &StateDir) -> Result<()> {
    let lines = with_agent(state, async |agent| turn(agent, &args).await).await?;
    Ok(lines.iter().try_for_each(|line| writeln!(io::stdout(), "{}", Plain(line)))?)
}

async fn turn(agent: &mut Local, args: &Args) -> Result<Vec<String>> {
    let (on, only) = (args.switch == Switch::On, args.peer.map(Value::from));
    let is_meant = |peer: &Node| only.is_none() || peer.leaf("addr") == only.as_ref();
    let before: Vec<_> = peers(agent).await?.into_iter().filter(is_meant).collect();

    let mut edit = format!(r#"<capabilities><color operation="merge">{on}</color></capabilities>"#);
    let mut lines = vec![format!("Color is {}.", word(on))];
    if let Some(peer) = args.peer {
        ensure!(!before.is_empty(), "{peer} is not a configured PCE; see `tinct show sessions`");
        edit = format!("<peers><peer><addr>{peer}</addr>{edit}</peer></peers>");
        lines = vec![format!("Color is {} for {peer}.", word(on))];
    }
    agent.amend(&format!("<config>{}</config>", within("pcep/entity", &edit))).await?;

    let deadline = Instant::now() + PATIENCE;
    let after = loop {
        let after = peers(agent).await?;
        let is_on_its_way = |(old, new): (&Node, &Node)| restarts(old, new) && !is_up(new);
        if !pairs(&before, &after).any(is_on_its_way) || Instant::now() > deadline {
            break after;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    };
    let describe =
        |(old, new): (_, &Node)| format!("{}: {}", new.show("addr"), outcome(old, new, on));
    lines.extend(pairs(&before, &after).map(describe));
    Ok(lines)
}

fn outcome(old: &Node, new: &Node, on: bool) -> String {
    let session = match (restarts(old, new), is_up(new)) {
        (true, true) => "the session restarted",
        (true, false) => "the session closed, and is not up again yet",
        (false, true) => "the session goes on",
        (false, false) => "there is no session",
    };
    let color = match color(new) {
        color if color.flag("advertised") != on => format!(
            "its own setting keeps color {}; see `tinct color {} --peer {}`",
            word(!on),
            word(on),
            new.show("addr")
        ),
        _ if !is_up(new) => {
            format!("the next Open has the C-bit {}", if on { "set" } else { "clear" })
        }
        color if color.flag("negotiated") => "color is negotiated".into(),
        _ if on => "color is not negotiated, because the PCE does not set the C-bit".into(),
        _ => "color is not negotiated".into(),
    };
    format!("{session}; {color}.")
}

async fn peers(agent: &mut Local) -> Result<Vec<Node>> {
    let filter = "<state><session-state/><color-capability/></state>";
    entries(agent, PEERS, filter).await
}

fn pairs<'a>(before: &'a [Node], after: &'a [Node]) -> impl Iterator<Item = (&'a Node, &'a Node)> {
    let later =
        |old: &'a Node| Some((old, after.iter().find(|new| new.leaf("addr") == old.leaf("addr"))?));
    before.iter().filter_map(later)
}

/// Capabilities travel only in Open.
fn restarts(old: &Node, new: &Node) -> bool {
    is_up(old) && color(old).flag("advertised") != color(new).flag("advertised")
}

fn is_up(peer: &Node) -> bool {
    peer.inner("state").is("session-state", "up")
}

fn color(peer: &Node) -> Node {
    peer.inner("state").inner("color-capability")
}

fn word(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}
