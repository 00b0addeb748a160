use std::cell::RefCell;

use super::*;
use crate::datastore::testing::{configure, refusal};
use crate::pcc::config::EntityConfig;

thread_local! {
    static READ: RefCell<Vec<&'static SchemaNode>> = RefCell::default();
}

pub fn note_read(node: &'static SchemaNode) {
    READ.with_borrow_mut(|read| read.push(node));
}

const BOUND: &str = "<constraints><metric-bound><metric-type>te</metric-type>\
                     <upper-bound>9</upper-bound></metric-bound></constraints>";

fn te(tunnels: &str) -> String {
    format!(r#"<te xmlns="urn:tinct:yang:te"><tunnels>{tunnels}</tunnels></te>"#)
}

fn tunnel(name: &str, body: &str) -> String {
    format!("<tunnel><name>{name}</name><destination>192.0.2.9</destination>{body}</tunnel>")
}

fn policy(paths: &str) -> String {
    format!(
        r#"<segment-routing xmlns="urn:tinct:yang:sr-policy"><segment-lists><segment-list>
           <name>l</name><segment><index>1</index><srv6-sid>::1</srv6-sid></segment></segment-list>
           </segment-lists><policies><policy><color>5</color><endpoint>2001:DB8::9</endpoint>{paths}
           </policy></policies></segment-routing>"#
    )
}

#[test]
fn every_configuration_leaf_has_code_behind_it() {
    let tree = configure(
        &(te(&tunnel("t", &format!("{BOUND}<path><name>p</name><hop><index>1</index><address>::1</address></hop></path>")))
            + &policy(&format!(
                "<candidate-path><discriminator>1</discriminator><dynamic>{BOUND}</dynamic></candidate-path>
                 <candidate-path><discriminator>2</discriminator><segment-list><name>l</name></segment-list></candidate-path>"
            ))
            + r#"<pcep xmlns="urn:tinct:yang:pcep"><entity><addr>::1</addr><color-policy><accepted-range>
                 <first>1</first><last>2</last></accepted-range></color-policy><peers><peer><addr>::2</addr></peer>
                 <peer><addr>::3</addr><auth><tls><ca-file>a</ca-file><certificate-file>b</certificate-file>
                 <key-file>c</key-file></tls></auth></peer></peers></entity></pcep>"#),
    );
    let first = |name| {
        let at = path(Schema::builtin(), name);
        let node = tree.list_at(&at).iter().next().or_else(|| tree.at(&at.0)?.node());
        Config::new(at.schema(), node.unwrap())
    };
    te::tunnel(&first(TUNNELS));
    sr_policy::segment_list(&first(SEGMENT_LISTS));
    sr_policy::policy(&first(POLICIES));
    pcep::entity(&first(ENTITY));

    for top in ["tinct-te:te", "tinct-sr-policy:segment-routing", "tinct-pcep:pcep"] {
        Schema::builtin().data.find(top).unwrap().any_descendant(&|node| {
            // An index only orders its list.
            let needs_code =
                node.config && node.has_value() && !["description", "index"].contains(&node.name);
            assert!(
                !needs_code || READ.with_borrow(|read| read.contains(&node)),
                "{top}: {node:?}"
            );
            false
        });
    }
}

#[test]
fn the_pcc_starts_with_the_defaults_of_the_module() {
    let unset = Config::new(path(Schema::builtin(), ENTITY).schema(), Node::default());
    assert_eq!(pcep::entity(&unset), EntityConfig::default());
}

#[test]
fn two_configured_lsps_cannot_share_a_symbolic_name() {
    let with_path = |name, path| tunnel(name, &format!("<path><name>{path}</name></path>"));
    let dynamic =
        policy("<candidate-path><discriminator>1</discriminator><dynamic/></candidate-path>");
    for (first, second) in [
        (te(&tunnel("a/b", "")), te(&with_path("a", "b"))),
        (te(&with_path("a/b", "c")), te(&with_path("a", "b/c"))),
        (te(&tunnel("sr/5/2001:db8::9/1", "")), dynamic.clone()),
        (te(&with_path("sr/5", "2001:db8::9/1")), dynamic),
    ] {
        assert_eq!(refusal(&first, &second).app_tag.as_deref(), Some("data-not-unique"));
        assert_eq!(refusal(&second, &first).app_tag.as_deref(), Some("data-not-unique"));
    }
    configure(&te(&(with_path("a/b", "c") + &with_path("a", "b") + &tunnel("a/c", ""))));
}
