//! XPath 1.0 and YANG's functions. tests/test_netconf_reads.py compares more with libxml2.

use crate::datastore::testing::*;
use crate::datastore::{Builder, Error, Node, Tag, XPath};
use crate::schema::Schema;

const BUDGET: u64 = 100_000;

fn parse(text: &str) -> Result<XPath, Error> {
    with_element("", |scope| XPath::parse(Schema::builtin(), text, scope))
}

fn assert_hold(tree: &Node, statements: &[&str]) {
    for statement in statements {
        let holds = parse(statement).and_then(|it| it.holds(&Schema::builtin().data, tree, BUDGET));
        assert_eq!(holds, Ok(true), "{statement}");
    }
}

fn tunnels() -> Node {
    let path = "<path><name>p</name><hop><index>1</index><address>::1</address></hop></path>";
    let b = format!("<color>20</color><admin-state>down</admin-state>{path}");
    configure(&te(&(tunnel("a", "<color>3</color>") + &tunnel("b", &b) + &tunnel("c", ""))))
}

#[test]
fn each_axis_goes_its_way() {
    assert_hold(
        &tunnels(),
        &[
            "count(/child::te/tunnels/*) = 3",
            "count(/t:te/tinct-te:tunnels/t:*) = 3 and count(/tinct-pcep:te) = 0",
            "count(/descendant::name) = 4 and count(//name) = 4 and count(//name[1]) = 4",
            "(//name)[3] = 'p' and /descendant::name[last()] = 'c'",
            "count(//path/descendant-or-self::*) = 5 and count(//path/descendant::node()) = 7",
            "//hop/parent::path/../name = 'b' and not(//hop/parent::tunnel)",
            "count(//hop/ancestor::*) = 4 and name(//hop/ancestor::*[1]) = 'path'",
            "name(//hop/ancestor-or-self::*[1]) = 'hop' and count(//hop/ancestor::node()) = 5",
            "//tunnel[1]/following-sibling::*[2]/name = 'c'",
            "//tunnel[3]/preceding-sibling::*[1]/name = 'b'",
            "(//tunnel[3]/preceding-sibling::*)[1]/name = 'a'",
            "count(//hop/following::*) = 3 and //hop/following::name = 'c'",
            "//hop/preceding::name[1] = 'p' and count(//hop/preceding::tunnel) = 1",
            "count(//*/self::hop) = 1 and count(//hop/.) = 1",
            "not(//@name | //attribute::* | //namespace::* | //comment())",
            "//tunnel[1]/name/text() = 'a' and not(//tunnel/text())",
            "count(//name | //name | //color) = 6 and count(/) = 1",
        ],
    );
}

#[test]
fn operators_convert_as_the_standard_says() {
    assert_hold(
        &tunnels(),
        &[
            "1 + 2 * 3 = 7 and 7 - 2 - 1 = 4 and 7 div 2 = 3.5 and -5 mod 2 = -1 and --1 = 1",
            "1 or 0 and 0",
            "//color > 10 and //color < 10 and //color != 3 and not(//color > '20')",
            "//color = //tunnel[2]/color and //color < //color and not(//none != 1)",
            "//none = false() and //color = true() and true() > false() and '1.0' = 1",
            "not(0 div 0 = 0 div 0) and not('a' < 'b') and .5 = 0.50",
            "//address = '0:0::0001'",
            "count(//tunnel[color][2]) = 1 and not(//tunnel[3][color])",
        ],
    );
}

#[test]
fn each_core_function_gives_its_value() {
    assert_hold(
        &tunnels(),
        &[
            "//tunnel[position() = last() - 1]/name = 'b' and not(id('a')) and not(lang('en'))",
            "local-name(/*) = 'te' and namespace-uri(/*) = 'urn:tinct:yang:te' and name() = ''",
            "string(//tunnel) = 'a3192.0.2.9' and //color[string() = '20'] and string(//none) = ''",
            "string(1 div 0) = 'Infinity' and string(-0) = '0' and string(0 div 0) = 'NaN'",
            "concat(1, '-', true(), 0.5) = '1-true0.5'",
            "starts-with('abc', 'ab') and contains('abc', '') and not(contains('a', 'b'))",
            "substring-before('a/b/c', '/') = 'a' and substring-after('a/b/c', '/') = 'b/c'",
            "substring-after('ab', '') = 'ab' and substring-before('ab', 'x') = ''",
            "substring('12345', 1.5, 2.6) = '234' and substring('12345', 0, 3) = '12'",
            "substring('é日本', 2) = '日本' and substring('123', 0 div 0) = ''",
            "substring('123', -42, 1 div 0) = '123' and substring('123', -1 div 0, 1 div 0) = ''",
            "string-length('é日') = 2 and normalize-space(' a \t b ') = 'a b'",
            "translate('--aab-', 'aba-', 'AB') = 'AAB'",
            "boolean('0') and not(boolean(0)) and not(boolean(''))",
            "number(' -1.5 ') = -1.5 and string(number('1e3')) = 'NaN' and sum(//color) = 23",
            "floor(-1.5) = -2 and ceiling(-1.5) = -1 and round(2.5) = 3 and round(-2.5) = -2",
        ],
    );
}

#[test]
fn each_yang_function_gives_its_value() {
    assert_hold(
        &tunnels(),
        &[
            "//hop[current()/te]",
            r"count(//tunnel[re-match(name, '[ab]')]) = 2 and re-match('1.22', '\d\.\d{2}')",
            "not(re-match('ab', 'a')) and not(re-match('ab', 'a|b')) and re-match('^$', '^[^a]')",
            "enum-value(//admin-state) = 1 and string(enum-value(//color)) = 'NaN'",
        ],
    );
    let rule =
        "<name>r</name><access-operations>read exec</access-operations><action>deny</action>";
    let config = segment_list("x", "merge")
        + &segment_list("y", "merge")
        + &policy(1, "<segment-list><name>y</name></segment-list>")
        + &nacm(&format!("<rule-list><name>l</name><rule>{rule}</rule></rule-list>"));
    assert_hold(
        &configure(&config),
        &[
            "deref(//candidate-path/segment-list/name)/../preceding-sibling::*/name = 'x'",
            "not(deref(//color))",
            "bit-is-set(//access-operations, 'exec') and not(bit-is-set(//access-operations, 'update'))",
        ],
    );
    let library = Builder::build(&Schema::builtin().data, |root| {
        root.container("yang-library", |library| {
            library.list("datastore", ["running", "operational"], |entry, name| {
                entry.leaf("name", format!("ietf-datastores:{name}"));
            });
        });
    });
    assert_hold(
        &library,
        &[
            "count(//name[derived-from(., 'ietf-datastores:datastore')]) = 2",
            "count(//name[derived-from(., 'conventional')]) = 1",
            "not(derived-from(//name, 'running')) and derived-from-or-self(//name, 'running')",
        ],
    );
}

#[test]
fn entries_without_keys_are_told_apart() {
    let root = &Schema::builtin().notifications;
    let event = Builder::build(root, |root| {
        root.container("netconf-config-change", |event| {
            event.list("edit", ["create", "delete"], |edit, operation| {
                edit.leaf("operation", operation);
            });
        });
    });
    assert_eq!(parse("//edit/operation = 'delete'").unwrap().holds(root, &event, BUDGET), Ok(true));
}

#[test]
fn a_bad_expression_is_an_invalid_value() {
    let (deep, long) = ("(".repeat(10_000), "a|".repeat(100_000) + "a");
    for text in [
        "",
        "/te/",
        "//",
        "te[",
        "te]",
        "'a",
        "$x",
        "x:te",
        "up::te",
        "nope()",
        "count()",
        "1 +",
        "1",
        "count(/te)",
        "1/te",
        "1 | /te",
        "/te[re-match(., '(')]",
        "/te[derived-from(., 'x')]",
        &deep,
        &long,
    ] {
        let root = &Schema::builtin().data;
        let outcome = parse(text).and_then(|xpath| xpath.select(root, &tunnels(), BUDGET));
        assert_eq!(outcome.err().map(|error| error.tag), Some(Tag::InvalidValue), "{text:.40}");
    }
}

#[test]
fn a_key_costs_the_same_in_any_list_and_a_search_is_counted() {
    let tree = configure(&te(&(0..500).map(|n| tunnel(&n.to_string(), "")).collect::<String>()));
    let run = |text: &str, budget| parse(text)?.holds(&Schema::builtin().data, &tree, budget);
    assert_eq!(run("/te/tunnels/tunnel[name='77']/destination", 30), Ok(true));
    assert_eq!(run("/te/tunnels/tunnel[destination='::1'][name='77']", 30), Ok(false));
    let pattern = format!("//name[re-match('{}', '(a?){{40}}')]", "a".repeat(2000));
    for costly in ["//*[//*[//*]]", "//name/following::*", "//name > //destination", &pattern] {
        assert_eq!(
            run(costly, BUDGET).map_err(|e| e.tag),
            Err(Tag::ResourceDenied),
            "{costly:.40}"
        );
    }
}
