//! Proves at the start that a loaded module has the tree that its view renders: no less, because
//! rendering would fail, and no more, because the deviations would not tell the truth.
//!
//! An outline has a line for each node, indented by two spaces for each level:
//!
//! ```text
//! name                 a container; at the left margin, a path
//! name [key ...]       a list
//! name values ...      a leaf, with what is written to it; the line may be repeated
//! name* values ...     a leaf-list
//! ```
//!
//! The values are `boolean`, `string`, `address`, `prefix`, `uint8` to `uint64`, a range `LOW..HIGH`
//! or some text. After `MODULE:` they are identities of that module.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::View;
use crate::schema::{Kind, Schema, SchemaNode, Value};

pub fn check(schema: &Schema, view: &View) -> Result<(), String> {
    let (mut steps, mut rendered) = (Vec::new(), Vec::new());
    for line in view.outline.lines() {
        let depth = (line.len() - line.trim_start().len()) / 2;
        let (name, rest) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
        steps.truncate(depth);
        steps.push(name.trim_end_matches('*'));
        let path = steps.join("/");
        let node = schema.data.find(&path).ok_or_else(|| format!("it has no /{path}"))?;
        check_node(schema, node, name, rest).map_err(|fault| format!("its /{path} {fault}"))?;
        rendered.push(node);
    }
    let is_extra = |node: &SchemaNode| {
        view.modules().any(|name| name == node.module.name) && !rendered.contains(&node)
    };
    let roots = [&schema.data, &schema.rpcs, &schema.notifications];
    match roots.into_iter().find_map(|root| path_to(root, &is_extra)) {
        Some(path) => Err(format!("it has {path}, which is neither served nor deviated")),
        None => Ok(()),
    }
}

fn check_node(schema: &Schema, node: &SchemaNode, name: &str, rest: &str) -> Result<(), String> {
    let keys = || node.keys().iter().map(|key| key.name).collect::<Vec<_>>().join(" ");
    match node.kind {
        Kind::Container { .. } if rest.is_empty() => return Ok(()),
        Kind::List { .. } if rest == format!("[{}]", keys()) => return Ok(()),
        Kind::List { .. } if rest.starts_with('[') => return Err(format!("lacks the keys {rest}")),
        _ if !node.has_value() || rest.is_empty() || rest.starts_with('[') => {}
        kind if (kind == Kind::LeafList) != name.ends_with('*') => {}
        _ => return check_values(schema, node, rest),
    }
    Err("is another kind of node".into())
}

/// A filter finds a value only if reading its text gives the same [`Value`].
fn check_values(schema: &Schema, leaf: &SchemaNode, words: &str) -> Result<(), String> {
    let mut module = "";
    for word in words.split(' ') {
        if word.ends_with(':') {
            module = word;
            continue;
        }
        for sample in samples(module, word) {
            match leaf.parse(&sample.to_string(), &|name| schema.module(name)) {
                Ok(value) if value == sample => {}
                // See `Leaves::address`.
                Ok(Value::Text(_)) if matches!(sample, Value::Address(_)) => {}
                _ => return Err(format!("cannot hold the value {sample}")),
            }
        }
    }
    Ok(())
}

fn samples(module: &str, word: &str) -> Vec<Value> {
    let range = word.split_once("..");
    let range = range.and_then(|(low, high)| Some([low.parse().ok()?, high.parse().ok()?]));
    let numbers = |bounds: [u64; 2]| bounds.map(Value::from).into();
    match word {
        "boolean" => vec![true.into(), false.into()],
        "string" => vec!["any text".into()],
        "address" => vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()],
        "prefix" => vec!["2001:db8::1/128".into()],
        "uint8" => numbers([0, u8::MAX.into()]),
        "uint16" => numbers([0, u16::MAX.into()]),
        "uint32" => numbers([0, u32::MAX.into()]),
        "uint64" => numbers([0, u64::MAX]),
        _ => range.map_or_else(|| vec![format!("{module}{word}").into()], numbers),
    }
}

fn path_to(parent: &SchemaNode, wanted: &impl Fn(&SchemaNode) -> bool) -> Option<String> {
    parent.children.iter().find_map(|child| {
        let below = if wanted(child) { String::new() } else { path_to(child, wanted)? };
        Some(format!("/{}{below}", child.name))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema::{Extension, Implemented};

    const MODULE: &str = "module m { namespace m; prefix m; identity a; identity b { base a; }
        container c { list l { key k; leaf k { type uint8; }
          leaf-list v { type identityref { base a; } } } } }";

    #[test]
    fn each_difference_from_the_outline_is_named() {
        let implemented = vec![Implemented { name: "m", features: &[], view_of: None }];
        let schema = Schema::load(Extension { sources: vec![("m", MODULE)], implemented }).unwrap();
        let verdict = |outline: String| {
            let (features, needs, ours, outline) = (&[], &[], &[], outline.leak());
            check(schema, &View { name: "m", features, view_of: "", needs, ours, outline })
        };
        let fitting = "m:c\n  l [k]\n    k uint8\n    v* m: b";
        assert_eq!(verdict(fitting.into()), Ok(()));
        for (old, new, fault) in [
            ("v*", "w*", "it has no /m:c/l/w"),
            ("\n    v* m: b", "", "it has /c/l/v, which is neither served nor deviated"),
            ("[k]", "[k v]", "its /m:c/l lacks the keys [k v]"),
            (" [k]", "", "its /m:c/l is another kind of node"),
            ("v*", "v", "its /m:c/l/v is another kind of node"),
            ("uint8", "1..256", "its /m:c/l/k cannot hold the value 256"),
            ("uint8", "7", "its /m:c/l/k cannot hold the value 7"),
            ("m: b", "m: b z", "its /m:c/l/v cannot hold the value m:z"),
        ] {
            assert_eq!(verdict(fitting.replace(old, new)), Err(fault.into()));
        }
    }
}
