//! Subtree filters (RFC 6241 section 6), `max-depth`, and the views of defaults.

use std::sync::Arc;

use crate::datastore::testing::*;
use crate::datastore::{Depth, Filter, Node, Result, Tag, view};
use crate::schema::Schema;

fn select(tree: &Node, filter: &str, depth: Depth) -> Result<String> {
    let (schema, root) = (Schema::builtin(), &Schema::builtin().data);
    let filter = with_element(filter, |filter| Filter::subtree(schema, root, filter, 20_000))?;
    Ok(outline(&Arc::new(filter).apply(root, tree, depth)))
}

/// Two tunnels of interest, among `others`.
fn tunnels(others: usize) -> Node {
    let hop = "<hop><index>1</index><address>::1</address></hop>";
    let a = tunnel("a", &format!("<color>1</color><path><name>p</name>{hop}</path>"));
    let others: String = (0..others).map(|n| tunnel(&format!("z{n}"), "")).collect();
    configure(&te(&(a + &tunnel("b", "<color>2</color>") + &others)))
}

#[test]
fn subtree_filters_select_the_same_from_short_and_long_lists() {
    let b = "tunnel(name=b color=2 destination=192.0.2.9)";
    let both = "tunnel(name=a color=1) tunnel(name=b color=2)";
    let path = "tunnel(name=a path(name=p hop(index=1 address=::1)))";
    for tree in [tunnels(0), tunnels(100)] {
        for (filter, selected) in [
            ("<name>b</name>", b),
            ("<name>\n b </name>", b),
            ("<color>+02</color>", b),
            ("<color/>", both),
            ("<color> </color>", both),
            ("<name>b</name><color/>", "tunnel(name=b color=2)"),
            ("<name>b</name><description/>", "tunnel(name=b)"),
            ("<color>1</color><name/>", "tunnel(name=a color=1)"),
            ("<path/>", path),
            ("<path><hop><address>0::0001</address></hop></path>", path),
            ("<name>a</name><color/></tunnel><tunnel><name>b</name><color/>", both),
            ("<name>a</name><color/></tunnel><tunnel><color>2</color><name/>", both),
            ("<name>b</name><color/></tunnel><tunnel><name>b</name><destination/>", b),
            ("<name>b</name><color>1</color>", ""),
            ("<name>a</name><name>b</name>", ""),
            ("<name>none</name>", ""),
            ("<color>red</color>", ""),
            ("<colour/>", ""),
            ("<name>b</name><colour>2</colour>", ""),
            ("<color><more/></color>", ""),
            (r#"<color kind="x"/>"#, ""),
            (r#"<color xmlns="urn:other"/>"#, ""),
            (r#"<color xmlns=""/>"#, both),
            ("<path><name>q</name></path>", ""),
        ] {
            let found = select(&tree, &te(&format!("<tunnel>{filter}</tunnel>")), None).unwrap();
            let expected = format!("te(tunnels({selected}))");
            assert_eq!(found, if selected.is_empty() { "" } else { &expected }, "{filter}");
        }
    }
}

#[test]
fn filters_at_the_top_add_up() {
    let tree = configure(&(te(&tunnel("a", "")) + &entity("<asn>1</asn><addr>::1</addr>")));
    assert_eq!(select(&tree, "", None).unwrap(), "");
    assert_eq!(select(&tree, "<te/><pcep/>", None).unwrap(), outline(&tree));
    let parts = entity("<asn/>") + &entity("<addr/>");
    assert_eq!(select(&tree, &parts, None).unwrap(), "pcep(entity(addr=::1 asn=1))");
}

#[test]
fn a_match_on_a_leaf_list_selects_that_value_or_else_everything() {
    let tree = configure(&entity("<addr>192.0.2.1</addr><addr>::1</addr><asn>1</asn>"));
    let found = |filter| select(&tree, &entity(filter), None).unwrap();
    assert_eq!(found("<addr>::1</addr>"), outline(&tree));
    assert_eq!(found("<addr>::1</addr><asn/>"), "pcep(entity(addr=::1 asn=1))");
    assert_eq!(found("<addr>::2</addr><asn/>"), "");
}

#[test]
fn depth_counts_from_the_selected_node_and_keeps_keys() {
    let (tree, a) = (tunnels(0), te("<tunnel><name>a</name></tunnel>"));
    for (filter, depth, selected) in [
        ("<te/>", 1, "te()"),
        ("<te/>", 2, "te(tunnels())"),
        ("<te/>", 3, "te(tunnels(tunnel(name=a) tunnel(name=b)))"),
        (&a, 1, "te(tunnels(tunnel(name=a)))"),
        (&a, 2, "te(tunnels(tunnel(name=a color=1 destination=192.0.2.9 path(name=p))))"),
    ] {
        assert_eq!(select(&tree, filter, Some(depth)).unwrap(), selected);
    }
}

#[test]
fn what_is_tried_on_every_entry_has_a_limit_however_it_is_written() {
    let too_big = |filter: String| select(&tunnels(0), &te(&filter), None).unwrap_err().0[0].tag;
    let inside = |part: &str| format!("<tunnel>{}</tunnel>", part.repeat(5000));
    assert_eq!(too_big("<tunnel><color>1</color></tunnel>".repeat(5000)), Tag::TooBig);
    assert_eq!(too_big(inside("<constraints><minimize>te</minimize></constraints>")), Tag::TooBig);
    assert_eq!(too_big(inside("<path><name>p</name></path>")), Tag::TooBig);

    let keyed = "<tunnel><name>b</name><color/></tunnel>";
    assert!(select(&tunnels(0), &te(&keyed.repeat(5000)), None).unwrap().contains("color=2"));
    assert_eq!(too_big(keyed.repeat(8000)), Tag::TooBig);
}

#[test]
fn defaults_are_added_only_in_the_case_that_is_chosen() {
    let root = &Schema::builtin().data;
    let tree = configure(&policy(1, "<preference>100</preference><dynamic/>"));
    let all = outline(&view::with_defaults(root, &tree));
    assert!(all.contains("(discriminator=1 preference=100 dynamic(dataplane=sr-mpls))"), "{all}");
    assert!(all.contains("capabilities(color=true"));
    assert!(outline(&view::trimmed(&tree)).contains("(discriminator=1 dynamic())"));
    assert_eq!(outline(&view::trimmed(&configure(&entity("<asn>0</asn>")))), "");
}
