//! Finds tunnels and policies by any of the names that they go by.

use std::net::IpAddr;

use anyhow::Result;

use super::state::{Fields, Local, POLICIES, TUNNELS, entries, matching};
use crate::datastore::Node;

/// The whole tunnels of this name, or else those with a path of this symbolic name.
pub async fn tunnels(agent: &mut Local, name: &str) -> Result<Vec<Node>> {
    let mut tunnels = entries(agent, TUNNELS, &matching("name", Some(name))).await?;
    tunnels.retain(|tunnel| tunnel.is("name", name));
    if tunnels.is_empty() { owners(agent, TUNNELS, Some("lsp"), name).await } else { Ok(tunnels) }
}

/// The whole policies with this COLOR/ENDPOINT, or this name, or a path of this symbolic name.
pub async fn policies(agent: &mut Local, name: &str) -> Result<Vec<Node>> {
    let mut policies = match policy_key(name) {
        Some(key) => entries(agent, POLICIES, &key).await?,
        None => Vec::new(),
    };
    for paths in [None, Some("candidate-path")] {
        if policies.is_empty() {
            policies = owners(agent, POLICIES, paths, name).await?;
        }
    }
    Ok(policies)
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
