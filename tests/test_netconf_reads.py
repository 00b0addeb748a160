"""Filters, defaults, NMDA, discovery, and replies checked by tools that are not ours."""

import re
import subprocess
import sys
from urllib.parse import parse_qs

import pytest
from lxml import etree

from support import eventually
from support.config import (
    NACM_NS,
    PCEP,
    PCEP_NS,
    TAILEND,
    TE,
    TE_NS,
    candidate_path,
    nacm,
    node,
    path,
    pcep,
    peer,
    policies,
    policy,
    segment_list,
    segment_lists,
    tunnel,
    tunnels,
)
from support.netconf import NS, edit_config, envelope, frame, parse
from support.operations import (
    IETF,
    commit,
    get_config,
    lock,
    nmda,
    outline,
    raw,
    with_defaults,
    xpath,
)
from support.pce import Refused, policy_association

MONITORING = f"{IETF}netconf-monitoring"
TAGGED = "{urn:ietf:params:xml:ns:netconf:default:1.0}default"
ORIGIN = f"{{{IETF}origin}}origin"

RICH = [
    tunnels(
        tunnel("a", path("w", "192.0.2.5", TAILEND), path("p", role="protection"), color=100),
        tunnel("b", color=100, description="é & <b>", constraints={"minimize": "delay"}),
        tunnel("c", color=7, destination="2001:db8::9", setup_priority=7),
    ),
    segment_lists(segment_list("mpls", 16001, 16002), segment_list("srv6", "2001:db8::5")),
    policies(
        policy(5, candidate_path(1, "mpls"), candidate_path(2, dynamic={}), name="five"),
        policy(40, candidate_path(1, "srv6"), endpoint="2001:db8::9"),
    ),
    nacm(
        node(
            "rule-list",
            node(
                "rule", f'<path xmlns:x="{TE_NS}">/x:te/x:tunnels</path>', name="r", action="deny"
            ),
            name="l",
        )
    ),
]


def content(reply):
    """What is inside <data>, as text."""
    return "".join(etree.tostring(top, encoding="unicode") for top in etree.fromstring(reply)[0])


def entries(data):
    return [outline(it) for it in data.iter("tunnel")]


@pytest.fixture(scope="module")
def modules(common_agent, tmp_path_factory):
    """A folder with every module that the agent lists."""
    folder, session = tmp_path_factory.mktemp("modules"), common_agent.local()
    for schema in session.get("<netconf-state><schemas/></netconf-state>").iter("schema"):
        name, version = schema.findtext("identifier"), schema.findtext("version")
        request = node("get-schema", identifier=name, version=version, xmlns=MONITORING)
        (folder / f"{name}@{version}.yang").write_text(session.rpc(request).findtext("data"))
    return folder


@pytest.fixture
def yanglint(modules, tmp_path):
    def check(kind, xml, operational=None):
        # These three are built into yanglint.
        built_in = re.compile("ietf-(yang|inet|datastores)")
        files = [it for it in modules.iterdir() if not built_in.match(it.name)]
        (tmp_path / "data.xml").write_text(xml)
        command = ["yanglint", "-D", "-y", "-p", modules, "-t", kind, *files, tmp_path / "data.xml"]
        if operational:
            (tmp_path / "operational.xml").write_text(operational)
            command += ["-O", tmp_path / "operational.xml"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0 and "err" not in done.stderr, done.stderr

    return check


def test_subtree_filters(nc):
    nc.edit(*RICH)
    matches = nc.get_config(tunnels(node("tunnel", color=100)))
    assert entries(matches) == entries(nc.get_config())[:2]
    assert entries(nc.get(tunnels("<tunnel><name/></tunnel>"))) == ["name=a", "name=b", "name=c"]
    by_state = tunnels("<tunnel><state><color>7</color><origin/></state></tunnel>")
    assert entries(nc.get(by_state)) == ["name=c state(origin=configuration color=7)"]
    assert outline(nc.get_config('<te xmlns=""/>')) == outline(nc.get_config(TE)) != ""
    for nothing in ["", "<unknown/>", '<te xmlns="urn:other"/>', tunnels("<colour/>")]:
        assert outline(nc.get(nothing)) == ""


@pytest.mark.parametrize("declared_on", ["rpc", "filter", "format"])
def test_an_identity_matches_under_any_prefix(nc, declared_on):
    schema = "<schema><identifier>tinct-te</identifier><format>x:yang</format><version/></schema>"
    state = node("netconf-state", node("schemas", schema), xmlns=MONITORING)
    request = envelope(f"<get><filter>{state}</filter></get>").decode()
    request = request.replace(f"<{declared_on}", f'<{declared_on} xmlns:x="{MONITORING}"', 1)
    nc.write(frame(request.encode()))
    assert [it.findtext("identifier") for it in nc.reply().iter("schema")] == ["tinct-te"]


@pytest.mark.parametrize("declared_on", ["rpc", "config", "path"])
def test_a_prefix_in_a_value_may_be_declared_anywhere_above(nc, declared_on):
    rules = node("rule-list", node("rule", name="r", path="/x:te", action="deny"), name="l")
    request = envelope(edit_config(nacm(rules))).decode()
    nc.write(
        frame(request.replace(f"<{declared_on}", f'<{declared_on} xmlns:x="{TE_NS}"').encode())
    )
    assert nc.reply()[0].tag == "ok"
    stored = etree.fromstring(raw(nc, get_config())).find(f".//{{{NACM_NS}}}path")
    assert stored.nsmap[re.fullmatch(r"/(.*):te", stored.text)[1]] == TE_NS


def test_xpath_selects_what_libxml2_does(nc):
    def leaves(element):
        """The leaves at or below an element, each with the keys on the way to it."""
        return {
            (
                tuple((up.tag, up[0].text) for up in it.iterancestors() if is_entry(up)),
                it.tag,
                it.text,
            )
            for it in element.iter()
            if it.text and not (is_entry(it.getparent()) and it.getprevious() is None)
        }

    def is_entry(element):
        return element is not None and etree.QName(element).localname in ("tunnel", "path", "hop")

    nc.edit(RICH[0])
    whole = etree.fromstring(content(raw(nc, get_config())))
    axes = """child descendant descendant-or-self parent ancestor ancestor-or-self self following
        following-sibling preceding preceding-sibling""".split()
    steps = [f"{axis}::{test}" for axis in axes for test in ["*", "*[1]", "*[last()]", "t:color"]]
    starts = [
        "//t:tunnel[2]",
        "//t:hop",
        "//t:role",
        "/t:te/t:tunnels/t:tunnel[t:name='c']/t:color",
    ]
    predicates = [
        "t:color > 7",
        "t:color != 100 or t:description",
        "count(t:path/t:hop) = 2",
        "position() mod 2 = 1",
        "contains(t:destination, ':')",
        "not(t:path[t:role = 'protection'])",
        "t:color = following-sibling::*/t:color",
        "string-length(t:description) = 7",
        "sum(.//t:index) = 3",
        "*[local-name() = 'constraints']",
        "substring-after(t:destination, '2.0.') * 10 = 29",
    ]
    for select in [
        *(f"{start}/{step}" for start in starts for step in steps),
        *(f"//t:tunnel[{predicate}]" for predicate in predicates),
        "(//t:address)[2] | //t:minimize/text()/..",
    ]:
        expected = set().union(*map(leaves, whole.xpath(select, namespaces={"t": TE_NS})))
        reply = etree.fromstring(raw(nc, get_config(xpath(select))))
        assert leaves(reply.find(f"{{{NS}}}data")) == expected, select
    assert nc.refusal(get_config(xpath("count(/*)"))).tag == "invalid-value"


def test_each_mode_of_defaults_also_after_a_restart(agent):
    def shown(session, *mode):
        entry = session.rpc(get_config(*map(with_defaults, mode))).find(".//tunnel")
        return {it.tag: it.get(TAGGED) for it in entry if it.tag.endswith("priority")}

    agent.local().edit(tunnels(tunnel("a", setup_priority=7)))
    for _ in range(2):
        session = agent.local()
        assert shown(session) == shown(session, "explicit") == {"setup-priority": None}
        assert shown(session, "report-all") == {"setup-priority": None, "hold-priority": None}
        assert shown(session, "report-all-tagged") == {
            "setup-priority": None,
            "hold-priority": "true",
        }
        assert shown(session, "trim") == {}
        assert session.refusal(get_config(with_defaults("some"))).tag == "invalid-value"
        agent.restart()


@pytest.mark.parametrize("mode", ["explicit", "report-all-tagged"])
def test_a_saved_configuration_is_valid_and_goes_back_unchanged(nc, common_agent, yanglint, mode):
    nc.edit(*RICH, pcep(peer(admin_state="down", auth={"md5-key": "k"})))
    before = content(raw(nc, get_config()))
    yanglint("config", before)
    saved, commits = content(raw(nc, get_config(with_defaults(mode)))), common_agent.log
    nc.edit(saved, parameters="<default-operation>replace</default-operation>")
    assert content(raw(nc, get_config())) == before
    assert " commit " not in common_agent.log[len(commits) :]


def test_get_data(nc):
    def get_data(datastore, *parameters, **leaves):
        subtree = node("subtree-filter", TE)
        return nc.rpc(nmda("get-data", datastore, subtree, *parameters, **leaves))

    nc.edit(tunnels(tunnel("a", color=1, setup_priority=7)))
    nc.edit(tunnels(tunnel("a", color=2)), target="candidate")
    for datastore, color in [("running", "1"), ("intended", "1"), ("candidate", "2")]:
        (entry,) = entries(get_data(datastore))
        assert entry == f"name=a color={color} destination={TAILEND} setup-priority=7"
    (entry,) = entries(get_data("operational"))
    assert "hold-priority=7" in entry and "state(origin=configuration" in entry
    assert entries(get_data("operational", config_filter=True)) == [entry.split(" state(")[0]]
    assert entries(get_data("operational", config_filter=False))[0].startswith("name=a state(")
    assert outline(get_data("running", config_filter=False)) == "data()"
    assert outline(get_data("operational", max_depth=2)) == "data(te(tunnels()))"
    assert entries(get_data("running", max_depth=3)) == ["name=a"]
    tagged = get_data("operational", with_defaults="report-all-tagged")
    assert tagged.find(".//setup-priority").get(TAGGED) == "true"
    selected = nc.rpc(nmda("get-data", "running", xpath_filter="/tinct-te:te//color"))
    assert entries(selected) == ["name=a color=1"]
    for datastore, leaves in [
        ("startup", {}),
        ("running", {"with_origin": ""}),
        ("running", {"max_depth": 0}),
    ]:
        assert nc.refusal(nmda("get-data", datastore, **leaves)).tag == "invalid-value"


def test_max_depth_does_not_change_what_a_filter_matches(nc):
    def get_data(*parameters, **leaves):
        return nc.rpc(nmda("get-data", "operational", *parameters, **leaves))

    nc.edit(tunnels(tunnel("a", color=1), tunnel("b", color=2)))
    by_color = node("subtree-filter", tunnels("<tunnel><color>2</color></tunnel>"))
    (whole,) = entries(get_data(by_color, config_filter=False))
    assert entries(get_data(by_color, config_filter=False, max_depth=9)) == [whole]
    assert entries(get_data(by_color, config_filter=False, max_depth=2)) == ["name=b state()"]
    assert "te()" in outline(get_data(xpath_filter="/", max_depth=1))


def test_origins(nc, pce):
    def get_data(**leaves):
        return nc.rpc(nmda("get-data", "operational", node("subtree-filter", TE), **leaves))

    nc.edit(pcep(pce.peer()), tunnels(tunnel("a", color=1)))
    pce.accept().initiate("b", [TAILEND])
    data = get_data(with_origin="")
    paths = ["te", "tunnel[name='a']/color", "tunnel[name='a']/admin-state", "tunnel[name='b']"]
    origins = [data.find(f".//{path}").get(ORIGIN) for path in paths]
    assert origins == ["or:intended", None, "or:default", "or:learned"]
    assert entries(get_data(config_filter=True, origin_filter="or:learned")) == ["name=b"]
    others = get_data(config_filter=True, negated_origin_filter=["or:learned", "or:default"])
    assert entries(others) == [f"name=a color=1 destination={TAILEND}"]


def test_rich_state_and_its_notifications_are_valid(nc, common_agent, pce, yanglint):
    listener = common_agent.local()
    listener.subscribe()
    common_agent.ssh().rpc(lock("candidate"))
    nc.edit(*RICH, pcep(pce.peer(), peer("127.0.0.2", admin_state="down")))
    pcc = pce.accept()
    initiated = pcc.initiate("<by-pce>", [TAILEND], color=8)
    pcc.initiate("by-pce", [16009], policy_association(77))
    with pytest.raises(Refused):
        pcc.initiate("b", [TAILEND])
    pcc.update(initiated, color=9)
    for request in [nmda("get-data", "operational", with_origin=""), "<get/>"]:
        state = content(raw(nc, request))
        yanglint("get", state)
    for shown in ["<recent>", "<origin>pce<", "<report>", "<global-lock>", "netconf-ssh"]:
        assert shown in state

    pcc.remove(initiated)
    nc.rpc(node("kill-session", session_id=listener.id + 1))
    nc.rpc(commit(confirmed=""))
    nc.rpc("<cancel-commit/>")
    seen = {}
    while b">cancel<" not in (message := listener.read()):
        event = etree.fromstring(message)[1]
        seen[event.tag, *(child.tag for child in event)] = etree.tostring(event).decode()
    assert len({name for name, *_ in seen}) == 8
    for (name, *_), event in seen.items():
        # Nothing can satisfy that one's `when`, which looks one level too high in RFC 6470.
        if not name.endswith("netconf-confirmed-commit"):
            yanglint("notif", event, content(raw(nc, get_config())))


def test_all_lists_of_modules_agree_and_the_modules_compile(nc, modules):
    def listed(entries, name="name", revision="revision"):
        return {f"{it.findtext(name)}@{it.findtext(revision)}" for it in entries}

    data = nc.get("<yang-library/><modules-state/><netconf-state/>")
    queries = [parse_qs(uri.partition("?")[2]) for uri in nc.capabilities]
    library = data.findall("yang-library/module-set/*[namespace]")
    assert (
        {it.stem for it in modules.iterdir()}
        == {f"{it['module'][0]}@{it['revision'][0]}" for it in queries if "module" in it}
        == listed(library)
        == listed(data.findall("modules-state/module"))
        == listed(data.findall("netconf-state/schemas/schema"), "identifier", "version")
    )
    assert {it.text for it in data.iter("capability")} == set(nc.capabilities)
    for name in ["content-id", "module-set-id"]:
        assert [it[name] for it in queries if name in it] == [[data.findtext(f"*/{name}")]]
    features = {
        it["module"][0]: set(it["features"][0].split(",")) for it in queries if "features" in it
    }
    assert features == {
        it.findtext("name"): {feature.text for feature in it.iter("feature")}
        for it in library
        if it.find("feature") is not None
    }

    for file in modules.iterdir():
        text = file.read_text()
        assert re.search(r"revision\s+\"?([\d-]{10})", text)[1] == file.stem.split("@")[1]
        for imported in re.findall(r"^\s*import\s+([\w-]+)\s*\{", text, re.M):
            assert any(modules.glob(f"{imported}@*"))
    pyang = [f"{sys.prefix}/bin/pyang", "--no-path-recurse", "-p", modules, *modules.iterdir()]
    done = subprocess.run(pyang, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "leaves", [{"identifier": "none"}, {"version": "1999-01-01"}, {"format": "yin"}]
)
def test_a_schema_that_is_not_there(nc, leaves):
    request = node("get-schema", **{"identifier": "tinct-te", **leaves}, xmlns=MONITORING)
    assert nc.refusal(request).tag == "invalid-value"


def test_each_capability_is_announced(nc):
    prefix = "urn:ietf:params:netconf:"
    ours = {
        it.split("?")[0].removeprefix(prefix) for it in nc.capabilities if it.startswith(prefix)
    }
    named = """writable-running:1.0 candidate:1.0 confirmed-commit:1.1 rollback-on-error:1.0
        validate:1.1 xpath:1.0 with-defaults:1.0 with-operational-defaults:1.0 notification:1.0
        interleave:1.0 yang-library:1.0 yang-library:1.1"""
    assert ours == {"base:1.0", "base:1.1", *(f"capability:{name}" for name in named.split())}


def test_monitoring_counts_sessions_and_requests(nc, common_agent):
    def statistics():
        found = nc.get("<netconf-state><statistics/></netconf-state>").find("*/statistics")
        return {it.tag: int(it.text) for it in found[1:]}

    before, watched = statistics(), common_agent.ssh()
    watched.rpc(lock("running"))
    watched.refusal("<reboot/>")
    watched.refusal("<get>")
    state = nc.get("<netconf-state/>")
    assert state.findtext(".//datastore[name='running']//locked-by-session") == str(watched.id)
    shown = outline(state.find(f".//session[session-id='{watched.id}']"))
    assert "netconf-ssh username=admin source-host=127.0.0.1" in shown
    assert shown.endswith("in-rpcs=2 in-bad-rpcs=1 out-rpc-errors=2 out-notifications=0")

    watched.drop()
    common_agent.local(greet=False).write(frame(b"<hello/>", "1.0"))
    expected = {"in-sessions": 2, "in-bad-hellos": 1, "dropped-sessions": 1, "in-bad-rpcs": 1}
    eventually(lambda: expected.items() <= {(k, n - before[k]) for k, n in statistics().items()})


def test_the_rpcs_reset_a_session_and_clear_its_statistics(nc, pce):
    def established():
        return nc.get(PCEP).findtext(".//sessions-established")

    nc.edit(pcep(pce.peer()))
    pcc = pce.accept()
    nc.rpc(node("reset-session", peer=pce.address, xmlns=PCEP_NS))
    assert pcc.wait_for_end() is not None
    pce.accept()
    assert established() == "2"
    nc.rpc(node("clear-statistics", xmlns=PCEP_NS))
    assert established() == "0"
    for name in ["reset-session", "clear-statistics"]:
        assert nc.refusal(node(name, peer="192.0.2.77", xmlns=PCEP_NS)).tag == "invalid-value"
        error = parse(raw(nc, node(name, peer="x", xmlns=PCEP_NS)))
        assert error.findtext(".//error-path") == f"/nc:rpc/tinct-pcep:{name}/tinct-pcep:peer"
        assert nc.refusal(node(name, other=1, xmlns=PCEP_NS)).tag == "unknown-element"
