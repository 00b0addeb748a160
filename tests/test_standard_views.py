"""ietf-te, ietf-sr-policy and ietf-pcep show the same state as our own modules."""

import re
import time
from xml.etree.ElementTree import Element, fromstring, tostring

import pytest
from yangson.schemanode import InternalNode, SchemaTreeNode, TerminalNode

from support import config, yang
from support.agent import Agent
from support.config import (
    HEADEND,
    TAILEND,
    candidate_path,
    node,
    path,
    policies,
    policy,
    segment_list,
    segment_lists,
    tunnel,
    tunnels,
)
from support.netconf import edit_config
from support.pce import (
    RSVP_TE,
    SR_MPLS,
    SRV6,
    Pce,
    open_message,
    policy_association,
    protection_association,
)

IETF = "urn:ietf:params:xml:ns:yang:"
TOPS = {"te": "ietf-te", "routing": "ietf-routing", "pcep": "ietf-pcep"}
VIEWS = "".join(node(top, xmlns=IETF + module) for top, module in TOPS.items())
OURS = config.TE + config.SR + config.PCEP
POLICY = "routing/segment-routing/traffic-engineering/policies/policy"
MODULES = ["ietf-te", "ietf-sr-policy", "ietf-pcep", "ietf-pcep-stats"]
HEADEND6, TAILEND6 = "2001:db8::1", "2001:db8::9"
CONSTRAINTS = {"metric_bound": {"metric_type": "te", "upper_bound": 50}, "exclude_any": 0x105}


def te(*children: str) -> str:
    return node("te", *children, xmlns=IETF + "ietf-te")


def one_tunnel(name: str) -> str:
    return te(node("tunnels", node("tunnel", name=name)))


def one_policy(color: int, endpoint: str = TAILEND, headend: str | None = HEADEND) -> str:
    entry = node("policy", headend=headend, color=color, endpoint=endpoint)
    inner = node("traffic-engineering", node("policies", entry))
    sr = node("segment-routing", inner, xmlns=IETF + "ietf-sr-policy")
    return node("routing", sr, xmlns=IETF + "ietf-routing")


def one_lsp(plsp_id: int, pcc_id: str | None = HEADEND, lsp_id: int | None = 1) -> str:
    entry = node("lsp", plsp_id=plsp_id, pcc_id=pcc_id, lsp_id=lsp_id)
    return node("pcep", node("entity", node("lsp-db", entry)), xmlns=IETF + "ietf-pcep")


def get_data(subtree: str, parameters: str = "") -> str:
    return (
        f'<get-data xmlns="{IETF}ietf-netconf-nmda" xmlns:ds="{IETF}ietf-datastores">'
        f"<datastore>ds:operational</datastore><subtree-filter>{subtree}</subtree-filter>"
        f"{parameters}</get-data>"
    )


def deny(at: str) -> str:
    return node("rule", f'<path xmlns:t="{IETF}ietf-te">{at}</path>', name="path", action="deny")


def texts(parent: Element, at: str) -> list[str]:
    """Identities lose their prefix."""
    return [re.sub(r"^ietf-[a-z-]+:", "", found.text or "") for found in parent.findall(at)]


@pytest.fixture
def agent(new_agent: Agent) -> Agent:
    return new_agent.start("--yang-dir", str(yang.ietf_folder()))


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """A session with an agent that has something for every node of the views. Nobody edits it."""
    folder = yang.ietf_folder()
    agent = Agent(tmp_path_factory.mktemp("network"))
    with Pce() as pce, Pce("127.0.0.2") as plain:
        try:
            session = agent.start("--yang-dir", str(folder)).local()
            populate(session, pce, plain)
            yield session
        finally:
            agent.close()


def populate(session, pce, plain):
    working, spare = path("w", "192.0.2.5", TAILEND), path("p", TAILEND, role="protection")
    session.edit(
        config.pcep(
            pce.peer(description="first", delegation_pref=7), plain.peer(), addr=[HEADEND, HEADEND6]
        ),
        tunnels(
            tunnel(
                "gold",
                working,
                spare,
                color=100,
                description="<&>",
                bandwidth=10**9,
                constraints=CONSTRAINTS,
            ),
            tunnel("six", path("w", TAILEND6), destination=TAILEND6, color=0, admin_state="down"),
            tunnel("recolored", path("w", TAILEND), color=1, delegate=True),
        ),
        segment_lists(segment_list("mpls", 16001, 0), segment_list("srv6", "2001:db8:1::1")),
        policies(
            policy(
                200,
                candidate_path(1, "mpls", name="best", preference=200),
                candidate_path(2, "mpls", preference=100),
                candidate_path(3, preference=50, dynamic={"constraints": CONSTRAINTS}),
                name="blue",
                description="mpls",
                binding_sid={"mpls_label": 24001},
            ),
            policy(
                201,
                candidate_path(1, "srv6"),
                endpoint=TAILEND6,
                binding_sid={"srv6_sid": "2001:db8:b::1"},
            ),
        ),
    )
    pcc = pce.accept()
    other = plain.accept(
        open_message(color=False, association=False, setup_types=[RSVP_TE, SR_MPLS])
    )
    pcc.update(pcc.wait_for("recolored/w", delegated=True), color=2)
    pcc.initiate("made", [TAILEND], protection_association(7, False), color=300)
    pcc.initiate("spare", ["192.0.2.6", TAILEND], protection_association(7, True), color=300)
    pcc.initiate("cp", [16002, 16003], policy_association(400))
    association = policy_association(401, TAILEND6, source=HEADEND6)
    pcc.initiate("cp6", ["2001:db8:2::1"], association, setup=SRV6, destination=TAILEND6)
    other.initiate("labels", [16004], protection_association(8, False))
    other.initiate("more-labels", [16005], protection_association(8, True))
    other.wait_for("spare")


def is_view(name):
    return bool(re.match("ietf-(te|sr|pcep|routing)|tinct-(ietf|pcep-color)", name))


def implemented(session):
    modules = yang.library(session).items()
    return [name for name, it in modules if is_view(name) and it["conformance-type"] == "implement"]


@pytest.fixture(scope="module")
def deviated(network, tmp_path_factory):
    model = yang.data_model(network, tmp_path_factory.mktemp("deviated"), implemented(network))
    # yangson never finds the `unique` or `must` that a deviation deletes.
    entry = "/ietf-routing:" + POLICY.replace("/segment", "/ietf-sr-policy:segment")
    for at in [entry, f"{entry}/candidate-paths/candidate-path"]:
        model.get_data_node(at).unique.clear()
    for at in ["dead-timer", "stateful-parameter/redelegation-timeout"]:
        model.get_data_node(f"/ietf-pcep:pcep/entity/{at}").must.clear()
    assert yang.get_schema(network, "tinct-ietf-sr-policy-deviations").count("  unique ") == 2
    assert yang.get_schema(network, "tinct-ietf-pcep-deviations").count("  must ") == 2
    return model


def test_replies_are_valid_for_the_published_modules(network, tmp_path):
    # Nodes that the deviations remove refer to interfaces and key chains.
    names = [name for name in implemented(network) if "deviations" not in name]
    published = yang.data_model(network, tmp_path, [*names, "ietf-interfaces", "ietf-key-chain"])
    assert published.get_data_node("/ietf-te:te/globals")
    instance = yang.validated(published, network, VIEWS)
    assert sorted(instance.value) == sorted(f"{module}:{top}" for top, module in TOPS.items())
    for name in MODULES:
        (file,) = yang.ietf_folder().glob(f"{name}[@.]*yang")
        assert yang.get_schema(network, name) == file.read_text()


def test_what_the_deviations_leave_is_what_is_served(network, deviated):
    def leaves(schema):
        if isinstance(schema, TerminalNode):
            yield schema.data_path()
        elif isinstance(schema, InternalNode):
            assert schema.parent is None or not isinstance(schema, SchemaTreeNode), schema.name
            for child in schema.children:
                yield from leaves(child)

    def served(value, at=""):
        if isinstance(value, dict):
            return {leaf for key in value for leaf in served(value[key], f"{at}/{key}")}
        return (
            {leaf for it in value for leaf in served(it, at)} if isinstance(value, list) else {at}
        )

    instance = yang.validated(deviated, network, VIEWS)
    assert served(instance.raw_value()) == set(leaves(deviated.schema))
    # No default is left to be assumed.
    assert served(instance.add_defaults().raw_value()) == served(instance.raw_value())


def test_values_that_the_published_modules_forbid_are_valid_with_the_deviations(agent, deviated):
    session = agent.local()
    paths = [candidate_path(n, "l", preference=it) for n, it in enumerate([0, 5, 5, 2**32 - 1])]
    session.edit(
        config.pcep(dead_timer=0, state_timeout=30),
        segment_lists(segment_list("l", 4, 13)),
        policies(policy(1, *paths, name="same"), policy(2, name="same"), policy(3, name="n" * 60)),
    )
    yang.validated(deviated, session, VIEWS)
    data = session.get(VIEWS)
    assert texts(data, f"{POLICY}/name") == ["same", "same"]
    assert texts(data, f"{POLICY}//preference") == ["0", "5", "5", "4294967295"]
    assert texts(data, ".//Type-A/value") == ["gal-label"]


def test_the_colors_are_those_of_our_own_tree(network):
    ours, views = network.get(OURS), network.get(VIEWS)

    def colors(tree, at, key, color):
        return {it.findtext(key): it.findtext(color) for it in tree.findall(at)}

    expected = {"gold": "100", "six": "0", "recolored": "2", "made": "300", "labels": None}
    assert colors(ours, "te/tunnels/tunnel", "name", "state/color") == expected
    assert colors(views, "te/tunnels/tunnel", "name", "color") == expected
    expected = {"200": TAILEND, "201": TAILEND6, "400": TAILEND, "401": TAILEND6}
    assert colors(ours, "segment-routing/policies/policy", "color", "endpoint") == expected
    assert colors(views, POLICY, "color", "endpoint") == expected
    for leaf in ["color", "operational-state"]:
        assert colors(views, "pcep/entity/lsp-db/lsp", "plsp-id", leaf) == colors(
            ours, "pcep/entity/state/lsp", "plsp-id", leaf
        )


def test_a_tunnel_shows_its_paths_and_lsps(network):
    data = network.get(te())
    gold, made, six = (data.find(f".//tunnel[name='{name}']") for name in ["gold", "made", "six"])
    for entry, at, values in [
        (gold, "description", ["<&>"]),
        (gold, "*/te-node-id", [HEADEND, TAILEND]),
        (gold, "operational-state", ["tunnel-state-up"]),
        (gold, "te-bandwidth/generic", ["0x1.dcd65p26"]),
        (gold, "protection/protection-type", ["lsp-protection-1-for-n"]),
        (gold, ".//primary-path/name", ["w"]),
        (gold, ".//active", ["true", "false"]),
        (gold, ".//primary-path//node-id", ["192.0.2.5", TAILEND]),
        (gold, ".//primary-path//upper-bound", ["50"]),
        (gold, ".//primary-path//path-affinities-value/value", ["00:00:01:05"]),
        (gold, ".//path-computation-method", ["path-explicitly-defined"] * 2),
        (made, "controller/*", ["protocol-origin-pcep", "127.0.0.1"]),
        (made, "secondary-paths/*/name", ["spare"]),
        (made, ".//path-computation-method", ["path-externally-queried"] * 2),
        (six, "admin-state", ["tunnel-admin-state-down"]),
        (six, "operational-state", ["tunnel-state-down"]),
        (data, "te/lsps/lsp[tunnel-name='gold']/lsp-protection-role", ["protecting", "working"]),
        (data, "te/lsps/lsp[tunnel-name='six']/node", [HEADEND6]),
        (data, ".//primary-path//te-label/generic", ["AAA+hA=="]),
    ]:
        assert texts(entry, at) == values, at


def test_a_policy_shows_its_candidate_paths(network):
    data = network.get(VIEWS)
    blue, srv6, made = (data.find(f"{POLICY}[color='{color}']") for color in [200, 201, 400])
    reasons = [f"candidate-path-not-selected-{it}" for it in ["not-best", "empty-segment-list"]]
    for entry, at, values in [
        (blue, "oper-state", ["UP"]),
        (blue, "binding-sid/mpls-sid/*", ["24001", "24001"]),
        (blue, ".//is-active", ["true", "false", "false"]),
        (blue, ".//non-selection-reason", reasons),
        (blue, ".//name-ref", ["mpls", "mpls"]),
        (blue, ".//candidate-path[name='best']//label", ["16001", "ipv4-explicit-null-label"]),
        (srv6, "headend", [HEADEND6]),
        (srv6, ".//srv6-sid/allocated-sid", ["2001:db8:b::1/128"]),
        (srv6, ".//sids/sid", ["2001:db8:1::1/128"]),
        (made, ".//protocol-origin", ["protocol-origin-type-pcep"]),
        (made, ".//originator-asn", ["64496"]),
        (made, ".//label", ["16002", "16003"]),
        (data, ".//segment/srv6/Type-B/value", ["2001:db8:1::1/128"]),
    ]:
        assert texts(entry, at) == values, at


def test_pcep_shows_what_was_negotiated_and_reported(network):
    entity = network.get(VIEWS).find("pcep/entity")
    made = entity.find("lsp-db/lsp[symbolic-path-name='made']")
    for entry, at, values in [
        (entity, ".//session/state", ["session-up"] * 2),
        (entity, ".//session/lspdb-sync", ["finished"] * 2),
        (entity, ".//color-capability/negotiated", ["true", "false"]),
        (entity, ".//stats//pcinitiate-rcvd", ["4", "2"]),
        (entity, ".//stats//pcupd-rcvd", ["1", "0"]),
        (entity, ".//stats/sess-setup-ok", ["1", "1"]),
        (made, "initiation/*", ["true", "127.0.0.1"]),
        (made, "report[peer='127.0.0.1']/color", ["300"]),
        (made, "report[peer='127.0.0.2']/color-withheld", ["peer-not-capable"]),
    ]:
        assert texts(entry, at) == values, at


def test_every_leaf_is_found_by_its_value(network):
    """Together with its siblings, so that this is also a lookup by the keys of every list."""

    def cases(element, wrap):
        for child in element:
            tag, namespace = child.tag.split("}")[1], child.tag[1:].split("}")[0]
            prefix = re.match(r"(ietf-[a-z-]+):", child.text or "")
            declared = f' xmlns:{prefix[1]}="{IETF}{prefix[1]}"' if prefix else ""
            start, end = f'<{tag} xmlns="{namespace}"{declared}>', f"</{tag}>"
            yield from cases(child, lambda xml, start=start, end=end: wrap(start + xml + end))
        siblings = [leaf_xml(it) for it in element if it.text and not is_counter(it)]
        if siblings:
            yield wrap("".join(siblings))

    def leaf_xml(leaf):
        if prefix := re.match(r"(ietf-[a-z-]+):", leaf.text):
            leaf.set(f"xmlns:{prefix[1]}", IETF + prefix[1])
        return tostring(leaf, encoding="unicode")

    def is_counter(leaf):
        return "ietf-pcep-stats" in leaf.tag and "keepalive" in leaf.tag

    network.send(f"<get><filter>{VIEWS}</filter></get>")
    filters = set(cases(fromstring(network.read())[0], str))
    assert len(filters) > 100
    for subtree in filters:
        assert len(network.get(subtree)), subtree


def test_a_wrong_key_finds_nothing(network):
    assert texts(network.get(one_policy(201, "2001:DB8:0::9", HEADEND6)), f"{POLICY}/color") == [
        "201"
    ]
    assert texts(network.get(one_lsp(1)), ".//lsp-db/lsp/plsp-id") == ["1"]
    for subtree in [one_tunnel("lead"), one_policy(200, headend=TAILEND), one_lsp(1, lsp_id=9)]:
        assert not len(network.get(subtree))


def test_an_entry_that_several_filters_name_by_some_keys_comes_once(network):
    some = one_lsp(2, None, None) + one_lsp(1, None, None) + one_lsp(2, lsp_id=None)
    data = network.get(some + one_lsp(1) + one_lsp(3, TAILEND, None) + one_lsp(999, None, None))
    assert sorted(texts(data, ".//lsp-db/lsp/plsp-id")) == ["1", "2"]
    data = network.get(te(node("lsps", node("lsp", tunnel_name="gold"))))
    assert texts(data, ".//lsp-id") == ["1", "2"]


def test_xpath_selects_from_a_view(network):
    select = "/t:te/t:tunnels/t:tunnel[t:color=300]/t:name"
    query = f'<get><filter type="xpath" xmlns:t="{IETF}ietf-te" select="{select}"/></get>'
    assert texts(network.rpc(query), ".//tunnel/name") == ["made"]


def test_the_operational_datastore_says_who_chose_a_value(network):
    learned = f'<origin-filter xmlns:or="{IETF}ietf-origin">or:learned</origin-filter>'
    subtree = te(node("tunnels", node("tunnel", "<color/>")))
    data = network.rpc(get_data(subtree, learned))
    assert texts(data, ".//tunnel/name") == ["made", "recolored"]


def test_with_defaults_trim_leaves_out_defaults(network):
    trim = f'<with-defaults xmlns="{IETF}ietf-netconf-with-defaults">trim</with-defaults>'
    data = network.rpc(f"<get><filter>{te()}</filter>{trim}</get>")
    assert texts(data, ".//tunnel/admin-state") == ["tunnel-admin-state-down"]


def test_the_views_are_in_no_configuration(network):
    everything = (
        f'<with-defaults xmlns="{IETF}ietf-netconf-with-defaults">report-all</with-defaults>'
    )
    network.send(f"<get-config><source><running/></source>{everything}</get-config>")
    reply = network.read().decode()
    assert "gold" in reply and not re.search("ietf-(te|routing|pcep)", reply)


@pytest.mark.parametrize("target", ["running", "candidate"])
@pytest.mark.parametrize(
    ("edit", "ours"),
    [(one_tunnel("a"), "tinct-te"), (one_policy(1), "tinct-sr-policy"), (one_lsp(1), "tinct-pcep")],
    ids=list(TOPS),
)
def test_an_edit_is_refused_and_names_our_module(network, edit, ours, target):
    error = network.refusal(edit_config(edit, target))
    assert error.tag == "operation-not-supported" and ours in error.message


def test_nacm_rules_apply_to_the_views(agent, session):
    rules = [
        node("rule", name="module", module_name="ietf-routing", action="deny"),
        node("rule", name="augmentation", module_name="tinct-pcep-color", action="deny"),
        deny("/t:te/t:tunnels/t:tunnel[t:name='hidden']"),
    ]
    session.edit(
        config.pcep(),
        tunnels(tunnel("hidden", color=1), tunnel("shown", color=2)),
        config.nacm(node("rule-list", *rules, name="all", group="*")),
        config.nacm(node("groups", node("group", name="readers", user_name="bob"))),
    )
    data = agent.ssh(agent.add_user("bob")).get(VIEWS)
    assert texts(data, "te/tunnels/tunnel/name") == ["shown"]
    assert len(data.findall(".//lsp-db/lsp")) == 2 and not data.findall("pcep//color")


def test_a_rule_about_a_view_outlives_the_flag_and_an_export(agent, tmp_path):
    def rules(at):
        return config.nacm(node("rule-list", deny(at), name="all", group="*"))

    session = agent.local()
    assert session.refusal(edit_config(rules("/t:te/t:typo"))).tag == "invalid-value"
    session.edit(rules("/t:te/t:tunnels"), tunnels(tunnel("a")))
    session.edit(config.nacm(node("groups", node("group", name="readers", user_name="bob"))))
    files = {tmp_path / "a.xml": [], tmp_path / "a.json": ["--json"]}
    for file, flags in files.items():
        file.write_text(agent.run("export", *flags).stdout)
        agent.run("check", file)

    agent.stop()
    agent.start().local().edit(config.nacm(write_default="permit"))
    for file, flags in files.items():
        agent.run("import", file)
        assert agent.run("export", *flags).stdout == file.read_text()

    agent.stop()
    agent.start("--yang-dir", str(yang.ietf_folder()))
    assert [it.tag for it in agent.ssh(agent.add_user("bob")).get(te())[0]] == ["enable", "lsps"]
    assert "a" in agent.run("show", "tunnels").stdout.split()


def test_the_flag_changes_nothing_else(new_agent):
    folder = yang.ietf_folder()
    session = new_agent.start().local()
    session.edit(config.pcep(), tunnels(tunnel("a", color=1)), policies(policy(1)))
    before, modules = tostring(session.get(OURS)), yang.library(session)
    assert not any(is_view(name) for name in modules)
    for flags in [("--yang-dir", str(folder)), ()]:
        new_agent.stop()
        session = new_agent.start(*flags).local()
        assert tostring(session.get(OURS)) == before
        assert modules.items() <= yang.library(session).items()
        assert len(session.get(VIEWS)) == (3 if flags else 0)
        session.edit(tunnels(tunnel("a", color=2)))
        session.edit(tunnels(tunnel("a", color=1)))


def test_a_keyed_get_costs_the_same_in_a_large_table(agent):
    session = agent.local(timeout=300)
    session.edit(config.pcep())

    def cost(numbers):
        entries = (tunnel(f"t{n}", color=n) for n in numbers)
        session.edit(tunnels(*entries), policies(*(policy(n) for n in numbers)))
        subtree = one_tunnel("t50") + te(node("lsps", node("lsp", tunnel_name="t50")))
        subtree += one_policy(50) + one_policy(51, headend=None)
        subtree += one_lsp(50) + one_lsp(51, None, None)
        times = []
        for _ in range(30):
            start = time.perf_counter()
            data = session.get(subtree)
            times.append(time.perf_counter() - start)
        assert [len(data.findall(f".//{it}")) for it in ["tunnel", "policy", "plsp-id"]] == [
            1,
            2,
            2,
        ]
        return min(times)

    assert cost(range(1, 101)) * 3 > cost(range(101, 10_001))
