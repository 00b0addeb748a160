//! Single edits: choices, order, defaults, and the error that each fault gets.

use crate::datastore::size::MAX_SHORT_LIST;
use crate::datastore::testing::*;
use crate::datastore::{MAX_ERRORS, Node, Operation, Tag};

const USES_X: &str = "<segment-list><name>x</name></segment-list>";
const YANG: &str = r#"xmlns:y="urn:ietf:params:xml:ns:yang:1""#;
const TAGGED: &str = r#"xmlns:d="urn:ietf:params:xml:ns:netconf:default:1.0" d:default="true""#;

fn merged(config: &str, change: &str) -> String {
    outline(&edit(&configure(config), change, Operation::Merge).unwrap())
}

#[test]
fn each_fault_has_its_tag_and_path() {
    let config = te(&tunnel("a", "")) + &segment_list("x", "merge") + &policy(1, USES_X);
    let a = |content: &str| te(&tunnel("a", content));
    let paths: String = (0..3).map(|n| format!("<path><name>{n}</name></path>")).collect();
    let deleted = |inside| te(&format!(r#"<tunnel nc:operation="delete">{inside}</tunnel>"#));
    let (entry, candidate) = ("tunnel[name='a']", "candidate-path[discriminator='1']");
    for (change, tag, app_tag, path) in [
        (a("<colour>1</colour>"), Tag::UnknownElement, None, entry),
        (a(r#"<color xmlns="urn:x">1</color>"#), Tag::UnknownNamespace, None, entry),
        (a("<color><x/></color>"), Tag::UnknownElement, None, "color"),
        (a("<color>-1</color>"), Tag::InvalidValue, None, "color"),
        (a(r#"<color x="1">1</color>"#), Tag::UnknownAttribute, None, "color"),
        (a(r#"<color nc:operation="set"/>"#), Tag::BadAttribute, None, "color"),
        (a("text"), Tag::BadElement, None, entry),
        (a("<state/>"), Tag::InvalidValue, None, "state"),
        (a("<name>b</name>"), Tag::BadElement, None, "tunnel"),
        (te("<tunnel><color>1</color></tunnel>"), Tag::MissingElement, None, "tunnel"),
        (
            te(r#"<tunnel><name nc:operation="delete">a</name></tunnel>"#),
            Tag::BadAttribute,
            None,
            "tunnel",
        ),
        (te("<tunnel><name>b</name></tunnel>"), Tag::MissingElement, None, "tunnel[name='b']"),
        (deleted("<name>a</name><colour/>"), Tag::UnknownElement, None, entry),
        (
            deleted(r#"<name>a</name><color nc:operation="create"/>"#),
            Tag::BadAttribute,
            None,
            entry,
        ),
        (
            a(&format!("<hold-priority {TAGGED}>1</hold-priority>")),
            Tag::InvalidValue,
            None,
            "priority",
        ),
        (
            a(&format!(r#"<hold-priority {TAGGED} nc:operation="remove"/>"#)),
            Tag::InvalidValue,
            None,
            "priority",
        ),
        (
            a("<setup-priority>1</setup-priority>"),
            Tag::OperationFailed,
            Some("must-violation"),
            "hold-priority",
        ),
        (a(&paths), Tag::OperationFailed, Some("too-many-elements"), "[name='a']/path"),
        (policy(2, ""), Tag::DataMissing, Some("missing-choice"), candidate),
        (
            policy(2, "<delegate>true</delegate>"),
            Tag::OperationFailed,
            Some("too-few-elements"),
            "segment-list",
        ),
        (policy(2, &format!("{USES_X}<dynamic/>")), Tag::BadElement, None, "dynamic"),
        (
            segment_list("x", "delete"),
            Tag::DataMissing,
            Some("instance-required"),
            "[name='x']/name",
        ),
    ] {
        let error = refusal(&config, &change);
        assert_eq!((error.tag, error.app_tag.as_deref()), (tag, app_tag), "{change}: {error}");
        assert!(error.path.as_ref().unwrap().to_string().ends_with(path), "{change}: {error}");
    }
}

#[test]
fn faults_of_the_request_and_of_the_result_come_together_up_to_the_limit() {
    let faulty = tunnel("a", "<color>x</color>") + &tunnel("b", "<source>::1</source>");
    let errors = edit(&Node::default(), &te(&faulty), Operation::Merge).unwrap_err().0;
    assert_eq!(
        Vec::from_iter(errors.iter().map(|e| e.tag)),
        [Tag::InvalidValue, Tag::OperationFailed]
    );
    for fault in ["<color>x</color>", "<source>::1</source>"] {
        let many: String = (0..300).map(|n| tunnel(&n.to_string(), fault)).collect();
        let errors = edit(&Node::default(), &te(&many), Operation::Merge).unwrap_err();
        assert_eq!(errors.0.len(), MAX_ERRORS);
    }
}

#[test]
fn one_case_displaces_the_other() {
    let config =
        segment_list("x", "merge") + &policy(1, &format!("{USES_X}<delegate>true</delegate>"));
    assert!(merged(&config, &policy(1, "<dynamic/>")).contains("(discriminator=1 dynamic())"));
}

#[test]
fn a_leaf_tagged_as_default_returns_to_it() {
    let change = te(&tunnel("a", &format!("<hold-priority {TAGGED}>7</hold-priority>")));
    assert!(
        !merged(&te(&tunnel("a", "<hold-priority>1</hold-priority>")), &change).contains("hold")
    );
}

#[test]
fn a_replacement_may_come_in_parts_but_names_each_entry_once() {
    let parts = segment_list("x", "merge") + &policy(1, USES_X);
    let tree = edit(&configure(&te(&tunnel("a", ""))), &parts, Operation::Replace).unwrap();
    assert_eq!(tree, configure(&parts));
    let twice = te(&tunnel("a", "").repeat(2));
    assert_eq!(edit(&tree, &twice, Operation::Replace).unwrap_err().0[0].tag, Tag::BadElement);
}

#[test]
fn insert_places_an_entry_of_a_user_ordered_list() {
    let list = |name, how: &str| format!("<rule-list {YANG} {how}><name>{name}</name></rule-list>");
    let config = nacm(&["c", "a", "b"].map(|name| list(name, "")).concat());
    for (name, how, order) in [
        ("a", "", "cab"),
        ("d", "", "cabd"),
        ("d", r#"y:insert="first""#, "dcab"),
        ("c", r#"y:insert="last""#, "abc"),
        ("b", r#"y:insert="before" y:key="[name='a']""#, "cba"),
        ("d", r#"y:insert="after" y:key=" [ n:name = 'c' ] ""#, "cdab"),
    ] {
        let tree = edit(&configure(&config), &nacm(&list(name, how)), Operation::Merge).unwrap();
        let nacm = tree.container("nacm").unwrap();
        let names = nacm.entries("rule-list").map(|entry| entry.text("name").unwrap().to_owned());
        assert_eq!(names.collect::<String>(), order);
    }
    let error = refusal(&config, &nacm(&list("d", r#"y:insert="after" y:key="[name='z']""#)));
    assert_eq!(
        (error.tag, error.app_tag.unwrap().as_str()),
        (Tag::BadAttribute, "missing-instance")
    );
    assert_eq!(
        refusal(&config, &nacm(&list("d", r#"y:insert="after""#))).tag,
        Tag::MissingAttribute
    );
}

#[test]
fn a_list_that_is_validated_whole_has_a_limit() {
    let names = (0..=MAX_SHORT_LIST).map(|n| format!("<group><name>{n}</name></group>"));
    let groups: String = names.collect();
    for change in [format!("<groups>{groups}</groups>"), groups.replace("group>", "rule-list>")] {
        let error = refusal("", &nacm(&change));
        assert_eq!(error.tag, Tag::ResourceDenied);
        assert!(error.message.contains(&MAX_SHORT_LIST.to_string()));
    }
}
