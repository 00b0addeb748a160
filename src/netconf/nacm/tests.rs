use super::Access;
use crate::datastore::testing::*;
use crate::datastore::{Error, Node, Operation, Tag};
use crate::schema::Schema;

const TUNNEL: &str = "/t:te/t:tunnels/t:tunnel";

/// Of the user `ann` in the group `g`. A rule is its action, its rights and what it is about.
fn access(defaults: &str, rules: &[(&str, &str, &str)]) -> Access {
    let rule = |(at, (action, rights, subject)): (usize, &(&str, &str, &str))| {
        let subject = match subject.starts_with('/') {
            true => format!(r#"<path xmlns:p="urn:tinct:yang:pcep">{subject}</path>"#),
            false => subject.to_string(),
        };
        let rights = format!("<access-operations>{rights}</access-operations>");
        format!("<rule><name>{at}</name>{subject}{rights}<action>{action}</action></rule>")
    };
    let rules: String = rules.iter().enumerate().map(rule).collect();
    let group = "<groups><group><name>g</name><user-name>ann</user-name></group></groups>";
    let list = format!("<rule-list><name>l</name><group>g</group>{rules}</rule-list>");
    let tree = configure(&nacm(&format!("{defaults}{group}{list}")));
    Access::new(Schema::builtin(), &tree.container("nacm").unwrap(), "ann")
}

fn data() -> Node {
    let tunnels = tunnel("a", "<color>1</color>") + &tunnel("b", "<color>2</color>");
    configure(&(te(&tunnels) + &peer("<auth><md5-key>k</md5-key></auth>")))
}

fn read(access: &Access) -> String {
    outline(&access.readable(&Schema::builtin().data, data()))
}

fn may_write(access: &Access, change: &str) -> bool {
    access.check_write(&data(), &edit(&data(), change, Operation::Merge).unwrap()).is_ok()
}

fn may_run(access: &Access, name: &str) -> bool {
    access.may_execute(Schema::builtin().rpcs.child(name).unwrap())
}

#[test]
fn the_first_rule_that_matches_decides_what_is_read() {
    let (b, colors) = (format!("{TUNNEL}[t:name='b']"), format!("{TUNNEL}/t:color"));
    let te = "<module-name>tinct-te</module-name>";
    let only_a = "te(tunnels(tunnel(name=a color=1 destination=192.0.2.9)))";
    for (rules, expected) in [
        (&[][..], ""),
        (&[("deny", "read", &b[..]), ("permit", "*", te)], only_a),
        (&[("deny", "*", te), ("permit", "read", &b)], ""),
        (&[("permit", "update", te)], ""),
        (
            &[("permit", "read", &colors)],
            "te(tunnels(tunnel(name=a color=1) tunnel(name=b color=2)))",
        ),
        (&[("permit", "read", &format!("{b}/t:name"))], "te(tunnels(tunnel(name=b)))"),
        (&[("deny", "read", &format!("{b}/t:name")), ("permit", "read", te)], only_a),
    ] {
        assert_eq!(
            read(&access("<read-default>deny</read-default>", rules)),
            expected,
            "{rules:?}"
        );
    }
}

#[test]
fn a_secret_needs_a_rule_whatever_the_defaults() {
    let open = access("<write-default>permit</write-default>", &[]);
    assert!(read(&open).contains("peer(addr=192.0.2.2)"));
    assert!(may_write(&open, &peer("<port>1</port>")));
    assert!(!may_write(&open, &peer("<auth><md5-key>new</md5-key></auth>")));
    assert!(!may_write(&open, &entity(r#"<peers nc:operation="delete"/>"#)));
    assert!(!may_write(&open, &nacm("<enable-nacm>false</enable-nacm>")));
    assert!(read(&access("", &[("permit", "read", "/p:pcep")])).contains("md5-key=k"));
    assert!(read(&access("<enable-nacm>false</enable-nacm>", &[])).contains("md5-key=k"));
}

#[test]
fn each_kind_of_change_needs_its_right() {
    let changes = [
        ("create", te(&tunnel("c", ""))),
        ("update", te(&tunnel("a", "<color>9</color>"))),
        ("delete", te(r#"<tunnel nc:operation="delete"><name>a</name></tunnel>"#)),
    ];
    for (right, _) in &changes {
        let access = access("", &[("permit", right, TUNNEL)]);
        for (needed, change) in &changes {
            assert_eq!(may_write(&access, change), right == needed, "{needed} with {right}");
        }
        assert!(may_write(&access, &peer("")), "what does not change needs no right");
    }
}

#[test]
fn a_rule_below_an_entry_counts_when_the_entry_comes_or_goes() {
    let access =
        access("", &[("deny", "*", &format!("{TUNNEL}/t:color")), ("permit", "*", TUNNEL)]);
    assert!(may_write(&access, &te(&tunnel("c", ""))));
    assert!(!may_write(&access, &te(&tunnel("c", "<color>1</color>"))));
    assert!(!may_write(&access, &te(r#"<tunnel nc:operation="delete"><name>a</name></tunnel>"#)));
}

#[test]
fn the_case_that_an_edit_displaces_needs_no_right() {
    let tls = "<ca-file>a</ca-file><certificate-file>b</certificate-file><key-file>c</key-file>";
    let access = access("<write-default>permit</write-default>", &[]);
    assert!(may_write(&access, &peer(&format!("<auth><tls>{tls}</tls></auth>"))));
}

#[test]
fn operations_follow_rules_and_then_the_defaults() {
    let all = [
        "get",
        "lock",
        "commit",
        "kill-session",
        "delete-config",
        "reset-session",
        "close-session",
    ];
    let (kill, get) = ("<rpc-name>kill-session</rpc-name>", "<rpc-name>get</rpc-name>");
    for (defaults, rules, expected) in [
        ("", &[][..], "get close-session"),
        ("<exec-default>deny</exec-default>", &[], "close-session"),
        ("", &[("permit", "update", TUNNEL)], "get lock commit close-session"),
        ("", &[("permit", "exec", "<rpc-name>lock</rpc-name>")], "get lock close-session"),
        ("", &[("permit", "exec", kill), ("deny", "*", get)], "kill-session close-session"),
        ("", &[("permit", "read", kill)], "get close-session"),
        (
            "",
            &[("permit", "exec", "<module-name>tinct-pcep</module-name>")],
            "get reset-session close-session",
        ),
        ("", &[("deny", "*", "")], "close-session"),
    ] {
        let access = access(defaults, rules);
        let permitted: Vec<_> = all.into_iter().filter(|name| may_run(&access, name)).collect();
        assert_eq!(permitted.join(" "), expected, "{defaults} {rules:?}");
    }
}

#[test]
fn a_user_in_no_group_meets_no_rule() {
    let rule = "<rule><name>r</name><action>permit</action></rule>";
    let tree =
        configure(&nacm(&format!("<rule-list><name>l</name><group>*</group>{rule}</rule-list>")));
    let access = Access::new(Schema::builtin(), &tree.container("nacm").unwrap(), "ann");
    assert!(!may_run(&access, "kill-session"));
}

#[test]
fn an_error_names_nothing_that_the_user_cannot_read() {
    let access = access("", &[("deny", "read", &format!("{TUNNEL}[t:name='b']"))]);
    let censored = |name| -> Error {
        let change = te(&tunnel(name, "<source>::1</source>"));
        access.censor(edit(&data(), &change, Operation::Merge).unwrap_err()).0.remove(0)
    };
    assert!(censored("a").to_string().contains("[name='a']/source: The source"));
    assert!(censored("b").to_string().starts_with("/te/tunnels: The fault lies"));
    assert_eq!(censored("b").tag, Tag::OperationFailed);
}
