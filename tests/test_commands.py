"""`tinct show`, `tinct color` and `tinct explain`."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import eventually, free_port
from support.config import (
    candidate_path,
    color_switch,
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
from support.pce import RSVP_TE, Kind, Pce, Refused, open_message, policy_association

ROUTE = path("p", "192.0.2.9")


def table(agent, *args):
    """The rows as dicts, cut where the headings start, so they must be aligned."""
    heading, *rows = agent.run("show", *args).stdout.splitlines()
    starts = [match.start() for match in re.finditer(r"(?:^|(?<=  ))\S", heading)]

    def cut(line):
        return [line[a:b].strip() for a, b in zip(starts, [*starts[1:], None], strict=True)]

    return [dict(zip(cut(heading), cut(row), strict=True)) for row in rows]


def explains(agent, name, *phrases):
    def check():
        text = agent.run("explain", name).stdout
        assert all(phrase in text for phrase in phrases), text
        return True

    eventually(check)


def test_show_sessions_says_what_was_negotiated_and_no_secret(agent, pce):
    closed = peer("127.0.0.2", port=free_port(), admin_state="down", auth={"md5-key": "s3cret"})
    agent.local().edit(pcep(pce.peer(), closed))
    pce.accept(open_message(color=False))
    up, idle = table(agent, "sessions")
    assert (up["STATE"], up["COLOR"], idle["STATE"]) == ("up", "PCE not capable", "idle")
    assert up["SR POLICY ASSOCIATION"] == "negotiated"
    text = agent.run("show", "sessions", "--peer", "127.0.0.2", "--json").stdout
    (shown,) = json.loads(text)["tinct-pcep:pcep"]["entity"]["peers"]["peer"]
    assert shown["state"]["color-capability"]["negotiated"] is False and "s3cret" not in text


def test_show_tunnels_narrows_by_name_and_by_the_color_in_effect(agent, pce):
    entries = [tunnel("a", ROUTE, color=0), tunnel(" a", ROUTE), tunnel("b", ROUTE, delegate=True)]
    agent.local().edit(pcep(pce.peer()), tunnels(*entries))
    pcc = pce.accept()
    pcc.update(pcc.wait_for("b/p", delegated=True), color=7)
    pcc.initiate("c", ["192.0.2.9"], color=7)
    told = [(row["NAME"], row["COLOR REPORTED"]) for row in table(agent, "tunnels")]
    assert told[:2] == [("a", "127.0.0.1: no-color"), ("a", "127.0.0.1: 0")]
    found = table(agent, "tunnels", "--color", "7")
    assert [(it["NAME"], it["ORIGIN"]) for it in found] == [("b", "configuration"), ("c", "pce")]
    assert [row["COLOR"] for row in table(agent, "tunnels", "a")] == ["0"]
    assert [row["COLOR"] for row in table(agent, "tunnels", "--name", " a")] == ["-"]
    assert table(agent, "tunnels", "--color", "8") == []
    assert agent.run("show", "tunnels", "a", "--color", "7", check=False).returncode == 1
    shown = json.loads(agent.run("show", "tunnels", "c", "--json").stdout)
    (entry,) = shown["tinct-te:te"]["tunnels"]["tunnel"]
    assert entry["state"]["lsp"][0]["report"][0]["color"] == 7


def test_show_policies_has_a_row_for_each_path(agent):
    paths = [candidate_path(1, "s"), candidate_path(2, dynamic={}, preference=200)]
    entries = policies(policy(1, *paths, name="one"), policy(2))
    agent.local().edit(segment_lists(segment_list("s", 16)), entries)
    rows = [(row["COLOR"], row["ACTIVE"], row["PATH STATE"]) for row in table(agent, "policies")]
    assert rows == [("1", "no", "down (no-path)"), ("1", "yes", "active"), ("2", "-", "-")]
    for name in ["one", "1/192.0.2.9", "sr/1/192.0.2.9/2"]:
        assert len(table(agent, "policies", name, "--color", "1")) == 2
    assert [row["STATE"] for row in table(agent, "policies", "--color", "2")] == ["down"]


def test_errors_are_shown_and_explained(agent, pce):
    accepted = {"accepted-range": {"first": 1, "last": 9}}
    agent.local().edit(pcep(pce.peer(), color_policy=accepted))
    pcc = pce.accept()
    with pytest.raises(Refused):
        pcc.update(pcc.initiate("t", ["192.0.2.9"], color=1), color=10)
    (row,) = table(agent, "errors")
    assert (row["ERROR"], row["DIRECTION"]) == ("19/31", "sent")
    assert "accepted-range" in row["MESSAGE"]
    explains(agent, "t", "PCErr 19/31, sent to 127.0.0.1", "PCE 127.0.0.1 created it")


def test_a_name_never_acts_on_the_terminal(agent, pce):
    name = "a\r\n\x9b2J\u202eb"
    agent.local().edit(pcep(pce.peer()))
    pce.accept().initiate(name, ["192.0.2.9"])
    for command in [["show", "tunnels"], ["explain", name]]:
        text = agent.run(*command).stdout
        assert r"a\r\n\u{9b}2J\u{202e}b" in text and text.isascii()
    text = agent.run("show", "tunnels", "--json").stdout
    assert text.isascii()
    assert json.loads(text)["tinct-te:te"]["tunnels"]["tunnel"][0]["name"] == name
    assert "\x1b" not in agent.run("explain", "\x1b[2J", check=False).stderr


def test_color_says_which_sessions_restarted(agent, pce):
    with Pce("127.0.0.2") as other, ThreadPoolExecutor() as pool:
        agent.local().edit(pcep(pce.peer(), other.peer(capabilities={"color": True})))
        pce.accept(), other.accept()
        reopened = pool.submit(pce.accept)
        assert agent.run("color", "off").stdout.splitlines() == [
            "Color is off.",
            "127.0.0.1: the session restarted; color is not negotiated.",
            "127.0.0.2: the session goes on; its own setting keeps color on; "
            "see `tinct color off --peer 127.0.0.2`.",
        ]
        assert not reopened.result().offers_color
        reopened = pool.submit(pce.accept, open_message(color=False))
        assert agent.run("color", "on", "--peer", "127.0.0.1").stdout.splitlines() == [
            "Color is on for 127.0.0.1.",
            "127.0.0.1: the session restarted; color is not negotiated, "
            "because the PCE does not set the C-bit.",
        ]
        assert reopened.result().offers_color


def test_color_works_on_an_empty_agent_and_creates_no_peer(agent):
    done = agent.run("color", "off", "--peer", "127.0.0.9", check=False)
    assert done.returncode == 1 and "not a configured PCE" in done.stderr
    assert agent.run("export", "--json").stdout == "{}\n"
    agent.run("color", "off")
    assert agent.local().get_config().findtext("pcep/entity/capabilities/color") == "false"


def test_explain_finds_by_every_kind_of_name(agent):
    entry = policy(5, candidate_path(1, dynamic={}), name="five", endpoint="2001:db8::9")
    agent.local().edit(tunnels(tunnel("t", ROUTE), tunnel(" t")), policies(entry, policy(6)))
    for name in ["five", "5/2001:DB8:0::9", "sr/5/2001:db8::9/1"]:
        text = agent.run("explain", name).stdout
        assert text.startswith("Policy 5/2001:db8::9 (five) is down.") and text.count("Policy") == 1
    for name in ["t", "t/p"]:
        assert agent.run("explain", name).stdout.startswith("Tunnel t to 192.0.2.9 is up.")
    explains(agent, " t", "Tunnel  t to 192.0.2.9 is down.", "/pcep/entity/peers has none")
    assert agent.run("explain", "7/192.0.2.9", check=False).returncode == 1


def test_explain_names_the_setting_that_keeps_a_path_down(agent):
    lists = [segment_list("empty"), segment_list("long", 16, 17), segment_list("s", 16)]
    ranked = [candidate_path(1, "s"), candidate_path(2, "s"), candidate_path(3, "s", preference=5)]
    agent.local().edit(
        pcep(capabilities={"msd": 1}),
        tunnels(tunnel("off", ROUTE, admin_state="down")),
        segment_lists(*lists),
        policies(
            policy(1, candidate_path(1, "empty"), drop_upon_invalid=True),
            policy(2, candidate_path(1, "long")),
            policy(3, candidate_path(1, "s"), binding_sid={"specified-only": True}),
            policy(4),
            policy(5, *ranked, binding_sid={"mpls-label": 99}),
            policy(6, candidate_path(1, "s"), binding_sid={"mpls-label": 99}),
        ),
    )
    explains(agent, "off", "The tunnel's admin-state is down")
    explains(agent, "1/192.0.2.9", "drops its traffic", "no usable segment-list", "not valid")
    explains(agent, "2/192.0.2.9", "than the 1 allowed", "capabilities/msd")
    explains(agent, "3/192.0.2.9", "specified-only")
    explains(agent, "4/192.0.2.9", "It has no candidate path")
    explains(agent, "5/192.0.2.9", "wins: 2 before 1", "its preference 5 is below 100")
    explains(agent, "6/192.0.2.9", "is up.", "does not have the binding SID 99")


def test_explain_says_why_a_pce_has_no_color(agent, pce):
    local = agent.local()
    local.edit(
        pcep(pce.peer()),
        tunnels(tunnel("t", color=1)),
        segment_lists(segment_list("s", 16)),
        policies(policy(2, candidate_path(1, "s"))),
    )
    explains(agent, "t", "PCE 127.0.0.1 is told nothing: there is no session")
    pcc = pce.accept(open_message(color=False, setup_types=[RSVP_TE]))
    pcc.reply(pcc.expect(Kind.PCREQ), None)
    explains(agent, "t", "It did not set the C-bit", "answered that there is no path")
    explains(agent, "2/192.0.2.9", "does not advertise the path setup type sr-mpls")
    pcc.socket.close()
    pce.accept(open_message(association=False))
    explains(agent, "t", "was told color 1, in the COLOR TLV")
    explains(agent, "2/192.0.2.9", "capabilities/sr-policy-association to false.")
    local.edit(color_switch(False))
    pce.accept().initiate("from-pce", [17], policy_association(2))
    explains(agent, "t", "Run `tinct color on`")
    explains(
        agent, "from-pce", "color 2, in the SR Policy Association", "configuration goes before"
    )
