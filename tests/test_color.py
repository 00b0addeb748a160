"""The color rules of docs/color.md: configured over NETCONF, seen on the wire, read back."""

import pytest

from support import eventually
from support.config import (
    PCEP,
    SR,
    TAILEND,
    TE,
    candidate_path,
    color_switch,
    path,
    pcep,
    policies,
    policy,
    segment_list,
    segment_lists,
    tunnel,
    tunnels,
)
from support.pce import (
    Class,
    Kind,
    Pce,
    Refused,
    Tlv,
    be,
    cisco_color,
    open_message,
    policy_association,
    protection_association,
    tlv,
)

GOLD = tunnels(tunnel("gold", path("p", TAILEND), color=100, delegate=True))
PAIR = tunnels(
    tunnel(
        "pair",
        path("w", TAILEND),
        path("p", "192.0.2.2", TAILEND, role="protection"),
        color=100,
        delegate=True,
    )
)
POLICY = segment_lists(segment_list("s", 16009)) + policies(policy(100, candidate_path(1, "s")))
CANDIDATE = f"sr/100/{TAILEND}/1"


def accepting(first, last):
    return pcep(color_policy={"accepted-range": {"first": first, "last": last}})


def leaves(element, *names):
    return tuple(element.findtext(name) for name in names)


def told(session, module):
    report = eventually(lambda: session.get(module).findall(".//report"))[0]
    return leaves(report, "color", "color-encoding", "color-withheld")


def peer_state(session):
    return session.get(PCEP).find(".//peer/state")


def colors(session):
    return {leaves(lsp, "color", "color-source") for lsp in session.get(TE).iter("lsp")}


def refusal(request, *args, **options):
    with pytest.raises(Refused) as refused:
        request(*args, **options)
    return refused.value.code


@pytest.mark.parametrize("color", [None, 0, 2**32 - 1])
def test_rules_1_and_2_every_report_has_the_color_tlv(session, pce, color):
    session.edit(
        pcep(pce.peer()), tunnels(tunnel("t", path("p", TAILEND), color=color, delegate=True))
    )
    pcc = pce.accept()
    assert pcc.offers_color
    assert pcc.lsps["t/p"].color == color
    assert (
        pcc.update(pcc.wait_for("t/p", delegated=True), hops=["192.0.2.2", TAILEND]).color == color
    )
    expected = (None, "none", "no-color") if color is None else (str(color), "color-tlv", None)
    assert told(session, TE) == expected
    assert [leaf.text for leaf in peer_state(session).find("color-capability")] == ["true"] * 3


def test_rule_2_a_pce_without_the_c_bit_gets_no_tlv(session, pce):
    session.edit(pcep(pce.peer()), GOLD)
    pcc = pce.accept(open_message(color=False))
    assert pcc.wait_for("gold/p", delegated=True).color is None
    assert told(session, TE) == (None, "none", "peer-not-capable")
    assert peer_state(session).findtext("color-capability/negotiated") == "false"


@pytest.mark.parametrize(
    ("ours", "theirs", "wire", "state"),
    [
        (True, True, (None, (100, TAILEND)), ("100", "sr-policy-association", None)),
        (True, False, (None, None), (None, "none", "sr-policy-association-advertised")),
        (False, True, (100, None), ("100", "color-tlv", None)),
    ],
)
def test_rule_3_the_association_or_the_tlv_never_both(session, pce, ours, theirs, wire, state):
    session.edit(pcep(pce.peer(capabilities={"sr-policy-association": ours})), POLICY)
    report = pce.accept(open_message(association=theirs)).lsps[CANDIDATE]
    assert (report.color, report.policy) == wire
    assert told(session, SR) == state


def test_rule_4_the_first_tlv_counts_unless_there_is_an_association(session, pce):
    session.edit(pcep(pce.peer()))
    pcc = pce.accept()
    assert pcc.initiate("a", [TAILEND], color=1, tlvs=tlv(Tlv.COLOR, 2)).color == 1
    assert pcc.initiate("b", [16009], policy_association(3), color=4).policy == (3, TAILEND)
    assert [entry.findtext("color") for entry in session.get(SR).iter("policy")] == ["3"]


def test_rule_5_a_color_that_cannot_be_honored(session, pce):
    session.edit(pcep(pce.peer()), accepting(200, 299), GOLD)
    pcc = pce.accept()
    gold = pcc.wait_for("gold/p", delegated=True)
    candidate = pcc.initiate("c", [16009], policy_association(200))
    assert refusal(pcc.update, gold, color=300) == (19, 31)
    assert refusal(pcc.update, candidate, color=201) == (19, 31)
    assert refusal(pcc.update, candidate, policy_association(201)) == (26, 20)
    assert refusal(pcc.initiate, "x", [16009], policy_association(300)) == (19, 31)
    assert refusal(pcc.initiate, "x", [16009], policy_association(0)) == (26, 20)
    assert pcc.update(gold, color=100).color == 100
    assert pcc.remove(candidate, color=999).removed
    error = session.get(TE).find(".//last-error")
    assert leaves(error, "direction", "error-type", "error-value") == ("sent", "19", "31")
    assert "300" in error.findtext("message")


def test_rule_6_a_protection_group_has_one_color(session, pce):
    session.edit(pcep(pce.peer()), PAIR)
    pcc = pce.accept()
    working, protection = (pcc.wait_for(f"pair/{name}", delegated=True) for name in "wp")
    assert refusal(pcc.update, working, color=7) == (19, 32)
    both = pcc.order(Kind.PCUPD, *pcc.change(working, 7), *pcc.change(protection, 7))
    assert [report.color for report in both] == [7, 7]
    pcc.initiate("a", [TAILEND], protection_association(50, False), color=7)
    joining = protection_association(50, True)
    assert refusal(pcc.initiate, "b", [TAILEND], joining, color=8) == (19, 32)
    assert colors(session) == {("7", "pce")}


def test_rule_7_one_error_for_the_whole_message(agent, session, pce):
    session.edit(pcep(pce.peer()), accepting(100, 199), GOLD, PAIR)
    pcc = pce.accept()
    gold, working = (pcc.wait_for(name, delegated=True) for name in ("gold/p", "pair/w"))
    with pytest.raises(Refused) as refused:
        pcc.order(Kind.PCUPD, *pcc.change(gold, 150), *pcc.change(working, 200))
    message = refused.value.message
    assert [each.cls for each in message.objects] == [Class.SRP, Class.SRP, Class.ERROR]
    assert (message.srp_ids, message.error) == ([1, 2], (19, 31))
    assert colors(session) == {("100", "configuration")}
    assert [count.text for count in peer_state(session).iterfind("errors/counter/count")] == ["1"]
    agent.wait_for_log("PCErr 19/31 sent: color 200")


@pytest.mark.parametrize(("ours", "color", "ignored"), [(True, "5", "0"), (False, None, "1")])
def test_rule_8_a_received_tlv_counts_if_we_set_the_c_bit(session, pce, ours, color, ignored):
    session.edit(pcep(pce.peer()), color_switch(ours))
    assert pce.accept(open_message(color=False)).initiate("t", [TAILEND], color=5).color is None
    assert session.get(TE).findtext(".//tunnel/state/color") == color
    assert peer_state(session).findtext("statistics/color-tlv-ignored") == ignored


def test_rule_9_the_switch_reopens_the_affected_session_at_once(session, pce):
    with Pce("127.0.0.2") as pinned:
        peers = pce.peer(), pinned.peer(capabilities={"color": True})
        session.edit(pcep(*peers, init_back_off_timer=60), GOLD)
        first, untouched = pce.accept(), pinned.accept()
        session.edit(color_switch(False))
        assert first.wait_for_end() == 1
        second = pce.accept()
        assert not second.offers_color
        before, after = first.lsps["gold/p"], second.lsps["gold/p"]
        assert (after.plsp_id, after.state, after.color) == (before.plsp_id, before.state, None)
        assert untouched.initiate("still-up", [TAILEND], color=1).color == 1


@pytest.mark.parametrize(
    ("edit", "color"),
    [
        (lambda pce: tunnels(tunnel("gold", color=101)), "101"),
        (lambda pce: tunnels(tunnel("gold", delegate=False)), "100"),
        (lambda pce: pcep(pce.peer(operation="delete")), "100"),
        (lambda pce: color_switch(False), "100"),
        (lambda pce: accepting(100, 149), "100"),
    ],
    ids=["recolored", "undelegated", "peer-removed", "switch-off", "range-narrowed"],
)
def test_rule_10_the_configured_color_returns(session, pce, edit, color):
    session.edit(pcep(pce.peer()), GOLD)
    pcc = pce.accept()
    recolored = pcc.update(pcc.wait_for("gold/p", delegated=True), color=150)
    assert pcc.update(recolored).color == 150
    assert colors(session) == {("150", "pce")}
    assert session.get_config(TE).findtext(".//color") == "100"
    session.edit(edit(pce))
    assert colors(session) == {(color, "configuration")}


def test_rule_10_also_at_the_state_timeout(session, pce):
    session.edit(pcep(pce.peer(), redelegation_timeout=0, state_timeout=1), GOLD)
    pcc = pce.accept()
    pcc.update(pcc.wait_for("gold/p", delegated=True), color=150)
    session.subscribe()
    pce.close()
    changed = session.notification("color-changed")
    assert leaves(changed, "old-color", "color", "color-source") == ("150", "100", "configuration")


def test_rule_11_sr_paths_without_the_association(session, pce):
    with Pce("127.0.0.2") as older:
        session.edit(pcep(pce.peer(), older.peer()))
        current, pcc = pce.accept(), older.accept(open_message(association=False))
        assert refusal(current.initiate, "x", [16009], color=5) == (6, 22)
        pcc.initiate("plain", [16009])
        pcc.initiate("colored", [16009], color=5)
        assert current.wait_for("colored").policy == (5, TAILEND)
        plain = session.get(TE).find(".//tunnel")
        assert leaves(plain, "name", "state/color") == ("plain", None)
        assert plain.findtext(".//not-reported-reason") == "no-sr-policy"


def test_rule_12_cisco_legacy(session, pce):
    session.edit(pcep(pce.peer()))
    cisco = open_message(color=False, association=False)
    label = tlv(65505, be(1111 << 12, 6))
    assert (
        not pce.accept(cisco)
        .initiate("c", [16009], cisco_color(5), tlvs=label)
        .message.every(Class.VENDOR)
    )
    assert leaves(session.get(SR).find(".//policy"), "color", "state/binding-sid/mpls-label") == (
        "5",
        "1111",
    )
    session.edit(pcep(pce.peer(compatibility="cisco-legacy")))
    report = pce.accept(cisco).lsps["c"]
    assert report.message.only(Class.VENDOR).body.startswith(cisco_color(5).body)
    assert report.object.value(65505) == be(1111 << 12, 6)
    assert told(session, SR) == ("5", "vendor", None)


def test_rule_12_a_draft_pce_that_wants_the_error_first(session, pce):
    session.edit(pcep(pce.peer()))
    draft = open_message(policy_flags=None)
    pcc = pce.accept(draft)
    assert refusal(pcc.initiate, "c", [16009], policy_association(5)) == (10, 44)
    pcc.wait_for_end()
    assert "sr-policy-draft" in peer_state(session).findtext("last-close-reason")

    session.edit(pcep(pce.peer(compatibility=["sr-policy-draft", "error-object-first"])))
    pcc = pce.accept(draft)
    assert pcc.initiate("c", [16009], policy_association(5)).policy == (5, TAILEND)
    assert refusal(pcc.initiate, "c", [16009], policy_association(6)) == (23, 1)
    assert [each.cls for each in pcc.received[-1].objects] == [Class.ERROR, Class.SRP]


def test_the_state_shows_identifiers_and_capabilities(session, pce):
    session.edit(pcep(pce.peer(), asn=64511), POLICY)
    pce.accept(open_message(policy_flags=0b100)).initiate("c", [16009], policy_association(100))
    (entry,) = session.get(SR).iter("policy")
    assert leaves(entry, "color", "endpoint") == ("100", TAILEND)
    keys = "protocol-origin", "originator-asn", "originator-address", "discriminator"
    paths = entry.iterfind("state/candidate-path")
    assert {leaves(each, "symbolic-name", *keys) for each in paths} == {
        (CANDIDATE, "configuration", "64511", "192.0.2.1", "1"),
        ("c", "pcep", "64496", "198.51.100.1", "1"),
    }
    offered = {each.text for each in peer_state(session).iter("peer-capability")}
    assert {"sr-policy-association", "invalidation"} <= offered
    assert "explicit-null" not in offered
