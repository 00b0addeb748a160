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
