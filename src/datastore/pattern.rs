//! Paths that stand for many nodes: RFC 8341's `node-instance-identifier`.

use crate::schema::{Schema, SchemaNode, Value};

/// One step of a path. A key that it leaves out may have any value.
pub struct Pattern {
    pub schema: &'static SchemaNode,
    pub keys: Vec<(&'static SchemaNode, Value)>,
}

/// Reads a path whose prefixes are the names of modules by now.
pub fn patterns(schema: &'static Schema, path: &str, user: &str) -> Option<Vec<Pattern>> {
    let (mut patterns, mut parent, mut rest) = (Vec::new(), &schema.data, path);
    while let Some(step) = rest.strip_prefix('/').filter(|_| path != "/") {
        let name;
        (name, rest) = step.split_at(step.find(['/', '[']).unwrap_or(step.len()));
        let mut pattern = Pattern { schema: parent.find(name.trim())?, keys: Vec::new() };
        while let Some((leaf, value)) = rest.strip_prefix('[').and_then(|p| p.split_once('=')) {
            let leaf = if leaf.trim() == "." {
                pattern.schema
            } else {
                pattern.schema.find(leaf.trim())?
            };
            if !pattern.schema.is_key(leaf) || pattern.keys.iter().any(|(key, _)| *key == leaf) {
                return None;
            }
            let (value, after) = match value.trim_start().split_at_checked(1)? {
                (quote @ ("'" | "\""), quoted) => quoted.split_once(quote)?,
                ("$", variable) => (user, variable.strip_prefix("USER")?),
                _ => {
                    let (number, after) = value.split_at(value.find(']')?);
                    number.trim().parse::<u64>().ok().map(|_| (number.trim(), after))?
                }
            };
            pattern.keys.push((leaf, leaf.parse(value, &|prefix| schema.module(prefix)).ok()?));
            rest = after.trim_start().strip_prefix(']')?.trim_start();
        }
        parent = pattern.schema;
        patterns.push(pattern);
    }
    (rest.is_empty() || path == "/").then_some(patterns)
}
