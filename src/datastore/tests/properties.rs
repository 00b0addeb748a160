//! What must hold for any sequence of changes: validation, diffs, merges and the journal.

use std::ops::ControlFlow;

use proptest::prelude::*;
use proptest::sample::select;

use crate::datastore::diff::rebase;
use crate::datastore::size::growth;
use crate::datastore::testing::*;
use crate::datastore::validate::Valid;
use crate::datastore::{Edit, Journal, Node, Operation, diff};
use crate::schema::Schema;

fn tunnel_content() -> impl Strategy<Value = String> {
    let hop = "<hop><index>1</index><address>192.0.2.5</address></hop>";
    select(vec![
        "<color>1</color>".into(),
        "<color>2</color><description>é &amp; &#13;</description>".into(),
        "<setup-priority>3</setup-priority>".into(),
        "<hold-priority>2</hold-priority>".into(),
        "<hold-priority>5</hold-priority>".into(),
        "<source>2001:db8::1</source>".into(),
        "<source>192.0.2.1</source>".into(),
        "<delegate>true</delegate>".into(),
        "<delegate>false</delegate>".into(),
        r#"<destination nc:operation="remove"/>"#.into(),
        format!("<path><name>p</name>{hop}</path>"),
        "<path><name>q</name><role>protection</role></path>".into(),
        "<path><name>r</name><role>protection</role></path>".into(),
        r#"<path nc:operation="remove"><name>p</name></path>"#.into(),
    ])
}

/// An edit of the tunnels, which may leave them invalid.
fn tunnel_change() -> impl Strategy<Value = String> {
    let name = || select(vec!["a", "b", "7", "'\""]);
    prop_oneof![
        6 => (name(), tunnel_content()).prop_map(|(name, more)| te(&tunnel(name, &more))),
        2 => name().prop_map(|name| {
            te(&format!(r#"<tunnel nc:operation="remove"><name>{name}</name></tunnel>"#))
        }),
        // Enough for a list to change its representation, and for several slices.
        1 => Just(te(&(0..70).map(|n| tunnel(&n.to_string(), "")).collect::<String>())),
    ]
}

/// An edit of anything else.
fn other_change() -> impl Strategy<Value = String> {
    let name = || select(vec!["x", "y"]);
    let path = (name(), select(vec!["merge", "merge", "remove"])).prop_map(|(name, operation)| {
        format!(r#"<segment-list nc:operation="{operation}"><name>{name}</name></segment-list>"#)
    });
    let rule_list = (name(), select(vec!["first", "last"])).prop_map(|(name, place)| {
        let insert = format!(r#"xmlns:y="urn:ietf:params:xml:ns:yang:1" y:insert="{place}""#);
        nacm(&format!("<rule-list {insert}><name>{name}</name><group>g</group></rule-list>"))
    });
    let fixed = vec![
        peer(""),
        peer("<auth><md5-key>k</md5-key></auth>"),
        peer("<auth><tls/></auth>"),
        entity(r#"<addr nc:operation="remove">192.0.2.1</addr>"#),
        entity("<addr>192.0.2.3</addr>"),
        entity("<dead-timer>20</dead-timer>"),
        entity("<keepalive-timer>5</keepalive-timer>"),
        segment_routing(r#"<policies nc:operation="remove"/>"#),
        segment_routing(r#"<segment-lists nc:operation="remove"/>"#),
    ];
    prop_oneof![
        4 => (name(), select(vec!["merge", "merge", "remove"]))
            .prop_map(|(name, operation)| segment_list(name, operation)),
        4 => (1..3u32, path).prop_map(|(color, path)| policy(color, &path)),
        1 => (1..3u32).prop_map(|color| policy(color, "<dynamic/>")),
        2 => rule_list,
        4 => select(fixed),
    ]
}

fn changes(most: usize) -> impl Strategy<Value = Vec<String>> {
    prop::collection::vec(prop_oneof![tunnel_change(), other_change()], 0..most)
}

/// Applies edits without validating them.
fn apply(tree: &Node, changes: &[String]) -> Node {
    changes.iter().fold(tree.clone(), |tree, change| {
        with_element(change, |config| checker().edit(&tree, &Edit::new(config, Operation::Merge)))
            .tree
    })
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn slices_get_the_verdict_that_libyang_gives_the_whole_tree(
        commits in prop::collection::vec(changes(4), 1..16),
    ) {
        let (checker, mut valid) = (checker(), Valid::default());
        for commit in commits {
            let tree = apply(&valid.tree, &commit);
            let sliced = checker.validate(&valid, &tree);
            let whole = Schema::builtin().validate(&xml(&tree));
            prop_assert_eq!(sliced.is_ok(), whole.is_ok(), "{:?} {:?}", sliced.err(), whole);
            valid = sliced.unwrap_or(valid);
        }
    }

    #[test]
    fn an_entry_does_not_pass_because_a_similar_one_does(
        common in prop::collection::vec(tunnel_content(), 0..4),
        own in [tunnel_content(), tunnel_content()],
    ) {
        let edits = ["a", "b"].into_iter().zip(own).flat_map(|(name, own)| {
            common.iter().cloned().chain([own]).map(move |more| te(&tunnel(name, &more)))
        });
        let tree = apply(&Node::default(), &Vec::from_iter(edits));
        let whole = Schema::builtin().validate(&xml(&tree));
        prop_assert_eq!(checker().validate(&Valid::default(), &tree).is_ok(), whole.is_ok());
    }

    #[test]
    fn a_diff_leads_from_one_tree_to_the_other(first in changes(10), second in changes(6)) {
        let old = apply(&Node::default(), &first);
        let new = apply(&old, &second);
        for (from, to) in [(&old, &new), (&new, &old)] {
            let mut patched = from.clone();
            let _: ControlFlow<()> = diff(from, to, |change| {
                assert_ne!(change.old, change.new);
                assert_eq!(from.at(&change.path.0).as_ref(), change.old);
                patched = patched.clone().with(&change.path.0, change.new.cloned());
                ControlFlow::Continue(())
            });
            prop_assert_eq!(xml(&patched), xml(to));
            let empty = Node::default();
            prop_assert_eq!(growth(&empty, from) + growth(from, to), growth(&empty, to));
        }
    }

    #[test]
    fn changes_to_different_nodes_merge(
        base in changes(8),
        ours in prop::collection::vec(tunnel_change(), 0..4),
        theirs in prop::collection::vec(other_change(), 0..4),
    ) {
        let base = apply(&Node::default(), &base);
        let both = xml(&apply(&apply(&base, &ours), &theirs));
        let (ours, theirs) = (apply(&base, &ours), apply(&base, &theirs));
        prop_assert_eq!(xml(&rebase(&base, &ours, &theirs).unwrap()), both.clone());
        prop_assert_eq!(xml(&rebase(&base, &theirs, &ours).unwrap()), both);
    }

    #[test]
    fn a_merge_that_succeeds_loses_no_leaf_of_either_side(
        base in changes(8), ours in changes(4), theirs in changes(4),
    ) {
        let base = apply(&Node::default(), &base);
        let (ours, theirs) = (apply(&base, &ours), apply(&base, &theirs));
        let Ok(merged) = rebase(&base, &ours, &theirs) else { return Ok(()) };
        for side in [&ours, &theirs] {
            let lost = diff(&base, side, |change| match merged.at(&change.path.0) {
                found if found.as_ref() == change.new => ControlFlow::Continue(()),
                _ => ControlFlow::Break(change.path.to_string()),
            });
            prop_assert_eq!(lost.break_value(), None);
        }
    }
}

proptest! {
    #![proptest_config(seeded(8))]

    #[test]
    fn the_journal_gives_back_what_was_stored(commits in prop::collection::vec(changes(8), 2..6)) {
        let (folder, schema) = (tempfile::tempdir().unwrap(), Schema::builtin());
        let (store, mut tree) = (folder.path().join("store"), Node::default());
        for between_starts in commits.chunks(2) {
            let mut journal = Journal::open(schema, &store).unwrap();
            prop_assert_eq!(journal.stored(), &tree);
            for commit in between_starts {
                tree = apply(&tree, commit);
                journal.store(&tree).unwrap();
            }
        }
        prop_assert_eq!(xml(&Journal::read(schema, &store).unwrap()), xml(&tree));
    }
}
