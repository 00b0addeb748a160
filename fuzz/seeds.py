"""Writes the first inputs of each fuzz target, and a dictionary, into the folder it is given."""

import re
import sys
from pathlib import Path

from support import config, netconf, pce
from support.pce import Class, Kind, Message, Object, Tlv, be, tlv


def pcep_messages() -> list[Message]:
    tail, ends = config.TAILEND, Object(Class.END_POINTS, bytes(4) + bytes([192, 0, 2, 9]))
    lspa, metric = Object(Class.LSPA, bytes(16)), Object(Class.METRIC, be(2) + be(0))
    rp = Object(Class.RP, be(0) + be(1))

    def initiate(setup: int, hops: list[pce.Hop], *more: Object, tlvs: bytes = b"") -> Message:
        lsp = pce.lsp_object(0, 100, tlv(Tlv.NAME, b"n%d" % len(more)) + tlvs)
        return Message(Kind.PCINITIATE, [pce.srp(1, setup), lsp, ends, pce.ero(hops, setup), *more])

    def update(plsp_id: int, setup: int, hops: list[pce.Hop]) -> list[Object]:
        return [pce.srp(plsp_id, setup), pce.lsp_object(plsp_id, 100), pce.ero(hops, setup)]

    extras = pce.binding_label(24002) + tlv(Tlv.INVALIDATION, 1 << 16) + tlv(68, 0) + tlv(69, 1)
    return [
        initiate(pce.RSVP_TE, [tail], pce.protection_association(7, False)),
        initiate(pce.RSVP_TE, [tail], pce.protection_association(7, True), lspa, metric),
        initiate(
            pce.SR_MPLS, [16009], pce.policy_association(100), pce.cisco_color(5), tlvs=extras
        ),
        initiate(pce.SRV6, ["2001:db8::9"], pce.policy_association(7), lspa, lspa, metric),
        Message(Kind.PCUPD, update(1, pce.RSVP_TE, [tail]) + update(2, pce.RSVP_TE, ["::9"])),
        Message(Kind.PCUPD, [*update(3, pce.SR_MPLS, [16003]), Object(Class.BANDWIDTH, be(0))]),
        Message(Kind.PCINITIATE, [pce.srp(4, remove=True), pce.lsp_object(5)]),
        Message(Kind.PCREP, [rp, pce.ero([16009])]),
        Message(Kind.PCREP, [rp, Object(Class.NO_PATH, be(0))]),
        Message(Kind.PCNTF, [Object(Class.NOTIFICATION, be(0x0201) + tlv(2, 5))]),
        Message(Kind.PCERR, [Object(Class.ERROR, be(0x0104)), *pce.open_message().objects]),
        Message(Kind.CLOSE, [Object(Class.CLOSE, be(1))]),
    ]


def pcc_scripts() -> list[bytes]:
    messages = [b"\0" + bytes(message) for message in pcep_messages()]
    # Time passes, a PCE goes, the operator edits, and the data plane answers.
    others = bytes([8, 0, 9, 1, 3, 0x40, 7, 0, 6, 40, 2, 0x4E, 6, 90, 5, 0x80])
    scripts = []
    for mode, hello in enumerate(
        [pce.open_message(policy_flags=23), pce.open_message(True, False)]
    ):
        turns = [
            bytes([at]) + bytes(it) for at in (0, 1) for it in (hello, Message(Kind.KEEPALIVE))
        ]
        start = bytes([mode]) + b"".join(turns)
        scripts += [start + message for message in messages]
        scripts.append(start + b"".join(messages[:6]) + others)
    return scripts


def operations() -> list[str]:
    rule = config.node("rule", name="x", path="/", action="permit")
    data = [
        config.tunnels(config.tunnel("b", config.path("p", config.TAILEND), color=5)),
        config.tunnels(config.tunnel("a", destination=None, operation="delete")),
        config.pcep(
            config.peer("127.0.0.1", auth={"md5_key": "k"}, compatibility=["cisco-legacy"])
        ),
        config.segment_lists(config.segment_list("l", 16002))
        + config.policies(config.policy(5, config.candidate_path(1, "l"))),
        config.nacm(config.node("rule-list", rule, name="m", group="*")),
    ]
    lock = "<lock><target><candidate/></target></lock>"
    confirm = "<commit><confirmed/><persist>p</persist></commit>\0<cancel-commit/>"
    return [
        *(netconf.edit_config(piece) for piece in data),
        *(
            f"<get><filter>{piece}</filter><with-defaults>trim</with-defaults></get>"
            for piece in data
        ),
        "\0".join([lock, netconf.edit_config(data[0], "candidate"), confirm]),
        "<get-data><datastore>operational</datastore><max-depth>3</max-depth><with-origin/></get-data>",
        "<create-subscription><filter><color-changed/></filter></create-subscription>\0"
        + netconf.edit_config(data[0]),
        "<get-schema><identifier>tinct-netconf</identifier></get-schema>",
    ]


XPATHS = [
    "/te/tunnels/tunnel[name='a' and color > 0]/path[1]/hop[last()]/../text() | //lsp/*",
    "/te//*[starts-with(local-name(), substring('name', 1, 2))]/following-sibling::node()",
    "/te[count(.//hop) div sum(//index) mod 2 != -1][translate(string(.), 'a', 'b')]",
]


def main(corpus: Path) -> None:
    seeds = {
        "pcep_decoder": [bytes(it) for it in [pce.open_message(), *pcep_messages()]],
        "pcc_core": pcc_scripts(),
        "netconf_framing": [
            b"\0\x40\x02<a/>]]>]]>\n#2\nab\n##\n",
            b"\2\4\0\n#5\nabcde\n#1\nf\n##\n",
        ],
        "netconf_request": [
            *(bytes([user + 2]) + it.encode() for it in operations() for user in (0, 1)),
            *(b"\1" + netconf.envelope(it) for it in operations()[:2]),
            *(b"\4" + it.encode() for it in XPATHS),
        ],
    }
    for target, inputs in seeds.items():
        (corpus / target).mkdir(parents=True, exist_ok=True)
        for number, data in enumerate(inputs):
            (corpus / target / f"seed-{number}").write_bytes(data)

    modules = "".join(file.read_text() for file in Path("yang").glob("*.yang"))
    leaves = set(re.findall(r"(?:leaf|list|container) ([a-z0-9-]+) \{", modules))
    words = [f"<{leaf}>1</{leaf}>" for leaf in sorted(leaves)] + ["]]>]]>", "<![CDATA[", "&#13;"]
    words += [f" nc:operation='{it}'" for it in ("create", "replace", "delete", "remove")]
    (corpus / "words.dict").write_text("".join(f'"{word}"\n' for word in words))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
