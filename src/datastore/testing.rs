//! What tests of the data tree share.

use proptest::test_runner::{Config, RngSeed};

use super::checker::Checker;
use super::validate::Valid;
use super::{Edit, Error, Node, Operation, Result, to_xml};
use crate::schema::Schema;
use crate::xml::{Document, Element, NETCONF};

/// Property tests run the same cases each time.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(9863), failure_persistence: None, ..Config::default() }
}

pub fn checker() -> Checker {
    Checker::new(Schema::builtin(), crate::model::CONSTRAINTS)
}

/// Lends an element that holds `content`, with the prefixes `nc` and `t` (tinct-te) declared.
pub fn with_element<T>(content: &str, read: impl FnOnce(Element<'_>) -> T) -> T {
    let text =
        format!(r#"<config xmlns:nc="{NETCONF}" xmlns:t="urn:tinct:yang:te">{content}</config>"#);
    read(Document::parse(&text, &Default::default()).unwrap().root())
}

/// Edits a valid tree and validates the result.
pub fn edit(tree: &Node, config: &str, default_operation: Operation) -> Result<Node> {
    let checker = checker();
    let edited =
        with_element(config, |config| checker.edit(tree, &Edit::new(config, default_operation)));
    checker.conclude(&checker.trust(tree), edited).map(|valid: Valid| valid.tree)
}

pub fn configure(config: &str) -> Node {
    edit(&Node::default(), config, Operation::Merge).unwrap()
}

/// The first error that merging `change` into `config` gets.
pub fn refusal(config: &str, change: &str) -> Error {
    edit(&configure(config), change, Operation::Merge).unwrap_err().0.remove(0)
}

pub fn xml(tree: &Node) -> String {
    to_xml(Schema::builtin(), tree)
}

/// Entries of the list `tunnel` as a top-level node.
pub fn te(entries: &str) -> String {
    format!(r#"<te xmlns="urn:tinct:yang:te"><tunnels>{entries}</tunnels></te>"#)
}

/// A valid entry with more inside.
pub fn tunnel(name: &str, more: &str) -> String {
    format!("<tunnel><name>{name}</name><destination>192.0.2.9</destination>{more}</tunnel>")
}

pub fn entity(content: &str) -> String {
    format!(r#"<pcep xmlns="urn:tinct:yang:pcep"><entity>{content}</entity></pcep>"#)
}

/// An entity with one peer.
pub fn peer(content: &str) -> String {
    let peer = format!("<peer><addr>192.0.2.2</addr>{content}</peer>");
    entity(&format!("<addr>192.0.2.1</addr><peers>{peer}</peers>"))
}

pub fn segment_routing(content: &str) -> String {
    format!(r#"<segment-routing xmlns="urn:tinct:yang:sr-policy">{content}</segment-routing>"#)
}

pub fn segment_list(name: &str, operation: &str) -> String {
    let list = format!(r#"<segment-list nc:operation="{operation}"><name>{name}</name>"#);
    segment_routing(&format!("<segment-lists>{list}</segment-list></segment-lists>"))
}

/// A policy with one candidate path.
pub fn policy(color: u32, path: &str) -> String {
    segment_routing(&format!(
        "<policies><policy><color>{color}</color><endpoint>192.0.2.9</endpoint><candidate-path>\
         <discriminator>1</discriminator>{path}</candidate-path></policy></policies>"
    ))
}

pub fn nacm(content: &str) -> String {
    format!(r#"<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm">{content}</nacm>"#)
}

/// A tree in few words: `te(tunnels(tunnel(name=a color=1)))`.
pub fn outline(tree: &Node) -> String {
    fn describe(element: Element<'_>) -> String {
        let inside: Vec<_> = element.children().map(describe).collect();
        match element.text() {
            "" => format!("{}({})", element.name(), inside.join(" ")),
            text => format!("{}={text}", element.name()),
        }
    }
    with_element(&xml(tree), |all| all.children().map(describe).collect::<Vec<_>>().join(" "))
}
