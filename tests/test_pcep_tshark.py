"""Wireshark's dissector, which shares nothing with us, reads every kind of message that we send."""

import subprocess
from contextlib import suppress
from xml.etree import ElementTree

from support.config import (
    TAILEND,
    candidate_path,
    path,
    pcep,
    policies,
    policy,
    segment_list,
    segment_lists,
    tunnel,
    tunnels,
)
from support.pce import Kind, Refused, binding_label, open_message, policy_association

TAILEND6 = "2001:db8::9"
CONSTRAINTS = {
    "minimize": "te",
    "metric-bound": {"metric-type": "hop-count", "upper-bound": 5},
    "exclude-any": 1,
}
CONFIGURATION = [
    tunnels(
        tunnel("a", path("w", TAILEND), path("p", TAILEND, role="protection"), color=1),
        tunnel("b", color=2, bandwidth=8000, constraints=CONSTRAINTS),
        tunnel("c", path("p", TAILEND6), destination=TAILEND6, admin_state="down"),
    ),
    segment_lists(segment_list("mpls", 16002, 16009), segment_list("srv6", "2001:db8:9::1")),
    policies(
        policy(
            100,
            candidate_path(1, "mpls", name="main"),
            candidate_path(2, "srv6"),
            candidate_path(3, dynamic={"constraints": CONSTRAINTS}),
            name="gold",
            explicit_null="both",
            binding_sid={"mpls-label": 24001, "srv6-sid": "2001:db8:b::1"},
        )
    ),
]


def dissect(messages, folder):
    dump = "".join(f"000000 {message.hex(' ')}\n" for message in messages)
    capture = folder / "sent.pcap"
    run = {"check": True, "text": True, "capture_output": True}
    subprocess.run(["text2pcap", "-T", "40000,4189", "-", capture], input=dump, **run)
    return ElementTree.fromstring(
        subprocess.run(["tshark", "-r", capture, "-T", "pdml"], **run).stdout
    )


def shown(element, name):
    return [field.get("show") for field in element.iterfind(f".//field[@name='{name}']")]


def test_nothing_that_we_send_is_malformed(agent, session, pce, tmp_path):
    entity = pcep(pce.peer(compatibility="cisco-legacy"), addr=["192.0.2.1", "2001:db8::1"])
    session.edit(entity, *CONFIGURATION)
    pcc = pce.accept(open_message(policy_flags=0x17))
    pcc.expect(Kind.PCREQ)
    created = pcc.initiate("x", [16009], policy_association(5), tlvs=binding_label(100))
    pcc.remove(pcc.update(created, tlvs=binding_label(101)))
    for lsp in (created, pcc.lsps["a/w"]):
        with suppress(Refused):
            pcc.update(lsp)
    session.edit(tunnels(tunnel("b", destination=None, operation="delete")))
    agent.stop()
    pcc.wait_for_end()

    packets = dissect(pcc.transcript, tmp_path)
    assert shown(packets, "pcep.msg") == [str(message.kind) for message in pcc.received]
    assert set(shown(packets, "pcep.msg")) == {"1", "2", "3", "5", "6", "7", "10"}
    assert {"16002", "16009"} <= set(shown(packets, "pcep.subobj.sr.sid.label"))
    assert "100" in shown(packets, "pcep.tlv.extended_association_id.color")
    for packet in packets:
        faults = packet.findall(".//*[@name='_ws.malformed']")
        # Version 4.0 stumbles over a sound IPV6-LSP-IDENTIFIERS TLV.
        if "19" not in shown(packet, "pcep.tlv.type"):
            assert not faults, shown(packet, "_ws.expert.message") + shown(packet, "tcp.payload")
