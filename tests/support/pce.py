"""A PCE for tests to script, with a codec that owes nothing to the product's.

    with Pce() as pce:
        session.edit(pcep(pce.peer()), tunnels(tunnel("a", path("p", TAILEND), delegate=True)))
        pcc = pce.accept()
        lsp = pcc.wait_for("a/p", delegated=True)
        assert pcc.update(lsp, color=7).color == 7

A request returns the report that answers it, or raises Refused.
"""

import socket
import ssl
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from ipaddress import ip_address
from itertools import count
from time import monotonic

from support import config

Hop = int | str
"""A label, or an address. On an SRv6 path the address is a SID."""

RSVP_TE, SR_MPLS, SRV6 = 0, 1, 3
DOWN, UP, ACTIVE, GOING_DOWN, GOING_UP = range(5)


class Kind(IntEnum):
    OPEN = 1
    KEEPALIVE = 2
    PCREQ = 3
    PCREP = 4
    PCNTF = 5
    PCERR = 6
    CLOSE = 7
    PCRPT = 10
    PCUPD = 11
    PCINITIATE = 12
    STARTTLS = 13


class Class(IntEnum):
    OPEN = 1
    RP = 2
    NO_PATH = 3
    END_POINTS = 4
    BANDWIDTH = 5
    METRIC = 6
    ERO = 7
    LSPA = 9
    NOTIFICATION = 12
    ERROR = 13
    CLOSE = 15
    LSP = 32
    SRP = 33
    VENDOR = 34
    ASSOCIATION = 40


class Tlv(IntEnum):
    STATEFUL = 16
    NAME = 17
    SETUP_TYPE = 28
    EXTENDED_ID = 31
    SETUP_TYPES = 34
    ASSOCIATION_TYPES = 35
    PROTECTION = 38
    BINDING = 55
    CANDIDATE_ID = 57
    PREFERENCE = 59
    COLOR = 67
    INVALIDATION = 70
    SR_POLICY = 71


def be(value: int, size: int = 4) -> bytes:
    return value.to_bytes(size, "big")


def number(data: bytes | bytearray) -> int:
    return int.from_bytes(data, "big")


def tlv(code: int, value: bytes | int) -> bytes:
    """A number is four bytes."""
    data = be(value) if isinstance(value, int) else value
    return be(code, 2) + be(len(data), 2) + data.ljust((len(data) + 3) & ~3, b"\0")


@dataclass(frozen=True)
class Object:
    cls: int
    body: bytes
    type: int = 1

    def __bytes__(self) -> bytes:
        return bytes([self.cls, self.type << 4]) + be(4 + len(self.body), 2) + self.body

    def values(self, code: int) -> list[bytes]:
        """Of every TLV with this type."""
        fixed: dict[int, int] = {Class.RP: 8, Class.SRP: 8, Class.ASSOCIATION: 12 * self.type}
        found, at = [], fixed.get(self.cls, 4)
        while at < len(self.body):
            end = at + 4 + number(self.body[at + 2 : at + 4])
            assert end <= len(self.body), f"a TLV runs out of {self}"
            if number(self.body[at : at + 2]) == code:
                found.append(self.body[at + 4 : end])
            at = (end + 3) & ~3
        return found

    def value(self, code: int) -> bytes | None:
        return next(iter(self.values(code)), None)


@dataclass(frozen=True)
class Message:
    kind: int
    objects: Sequence[Object] = ()

    def __bytes__(self) -> bytes:
        body = b"".join(map(bytes, self.objects))
        return bytes([1 << 5, self.kind]) + be(4 + len(body), 2) + body

    @staticmethod
    def parse(data: bytes) -> "Message":
        assert data[0] == 1 << 5, f"not PCEP: {data[:16]!r}"
        objects, rest = [], data[4:]
        while rest:
            size = number(rest[2:4])
            assert size in range(4, len(rest) + 1, 4), f"an object of {size} bytes in {data.hex()}"
            objects.append(Object(rest[0], rest[4:size], rest[1] >> 4))
            rest = rest[size:]
        return Message(data[1], objects)

    def every(self, cls: int) -> list[Object]:
        return [each for each in self.objects if each.cls == cls]

    def only(self, cls: int) -> Object:
        (found,) = self.every(cls)
        return found

    @property
    def srp_ids(self) -> list[int]:
        return [number(each.body[4:8]) for each in self.every(Class.SRP)]

    @property
    def error(self) -> tuple[int, int]:
        body = self.only(Class.ERROR).body
        return body[2], body[3]


# What a PCE sends.


def open_message(
    color: bool = True,
    association: bool = True,
    policy_flags: int | None = 0b111,
    setup_types: Sequence[int] = (RSVP_TE, SR_MPLS, SRV6),
    keepalive: int = 30,
    dead_timer: int = 120,
) -> Message:
    """`association` lists type 6, and adds SRPOLICY-CAPABILITY unless `policy_flags` is None."""
    listed = be(len(setup_types)) + bytes(setup_types).ljust(4, b"\0")
    sub_tlvs = [tlv(code, 0) for pst, code in [(SR_MPLS, 26), (SRV6, 27)] if pst in setup_types]
    parts = [
        bytes([1 << 5, keepalive, dead_timer, 0]),
        tlv(Tlv.STATEFUL, 0b101 | color << 11),
        tlv(Tlv.SETUP_TYPES, b"".join([listed, *sub_tlvs])),
        tlv(Tlv.ASSOCIATION_TYPES, be(1, 2) + be(6, 2) * association),
    ]
    if association and policy_flags is not None:
        parts.append(tlv(Tlv.SR_POLICY, policy_flags))
    return Message(Kind.OPEN, [Object(Class.OPEN, b"".join(parts))])


def srp(srp_id: int, setup: int = RSVP_TE, remove: bool = False) -> Object:
    return Object(Class.SRP, be(remove) + be(srp_id) + tlv(Tlv.SETUP_TYPE, setup) * bool(setup))


def lsp_object(
    plsp_id: int, color: int | None = None, tlvs: bytes = b"", delegate: bool = True
) -> Object:
    colored = b"" if color is None else tlv(Tlv.COLOR, color)
    return Object(Class.LSP, be(plsp_id << 12 | 0b1000 | delegate) + colored + tlvs)


def ero(hops: Iterable[Hop], setup: int = RSVP_TE) -> Object:
    def subobject(hop: Hop) -> bytes:
        if isinstance(hop, int):
            code, rest = 36, be(0b1001, 2) + be(hop << 12)
        elif setup == SRV6:
            code, rest = 40, be(0b10, 2) + be(0xFFFF) + ip_address(hop).packed
        else:
            address = ip_address(hop)
            code, rest = (
                address.version // 2 - 1,
                address.packed + be(address.max_prefixlen << 8, 2),
            )
        return bytes([code, 2 + len(rest)]) + rest

    return Object(Class.ERO, b"".join(map(subobject, hops)))


def association(code: int, group: int, tlvs: bytes, source: str = config.HEADEND) -> Object:
    address = ip_address(source)
    body = be(0) + be(code, 2) + be(group, 2) + address.packed + tlvs
    return Object(Class.ASSOCIATION, body, address.version // 2 - 1)


def policy_association(
    color: int,
    endpoint: str = config.TAILEND,
    discriminator: int = 1,
    preference: int = 100,
    source: str = config.HEADEND,
) -> Object:
    originator = be(10 << 24) + be(64496) + be(int(ip_address("198.51.100.1")), 16)
    tlvs = [
        tlv(Tlv.EXTENDED_ID, be(color) + ip_address(endpoint).packed),
        tlv(Tlv.CANDIDATE_ID, originator + be(discriminator)),
        tlv(Tlv.PREFERENCE, preference),
    ]
    return association(6, 1, b"".join(tlvs), source)


def protection_association(group: int, protecting: bool, protection_type: int = 0x04) -> Object:
    return association(1, group, tlv(Tlv.PROTECTION, protection_type << 26 | protecting))


def cisco_color(color: int) -> Object:
    return Object(Class.VENDOR, be(9) + tlv(1, color))


def binding_label(label: int) -> bytes:
    return tlv(Tlv.BINDING, be(0) + be(label << 4, 3))


# What a PCC sends.


class Report:
    """A PCRpt. The product sends one LSP in each, and says everything every time."""

    def __init__(self, message: Message) -> None:
        self.message = message
        self.object = message.only(Class.LSP)
        word = number(self.object.body[:4])
        self.plsp_id, self.state = word >> 12, word >> 4 & 7
        self.delegated, self.syncing, self.removed, self.admin_up, self.created = (
            bool(word >> bit & 1) for bit in (0, 1, 2, 3, 7)
        )
        self.name = (self.object.value(Tlv.NAME) or b"").decode()
        self.srp_id = next(iter(message.srp_ids), 0)
        self.setup = sum(number(it.value(Tlv.SETUP_TYPE) or b"") for it in message.every(Class.SRP))

    def __repr__(self) -> str:
        return f"Report({self.plsp_id}, {self.name!r}, {bytes(self.message).hex()})"

    @property
    def color(self) -> int | None:
        """Of the COLOR TLV."""
        values = self.object.values(Tlv.COLOR)
        assert len(values) <= 1
        return number(values[0]) if values else None

    @property
    def policy(self) -> tuple[int, str] | None:
        """The color and endpoint of the SR Policy Association."""
        group = self.association(6)
        key = group and group.value(Tlv.EXTENDED_ID)
        return (number(key[:4]), str(ip_address(key[4:]))) if key else None

    @property
    def hops(self) -> list[Hop]:
        found: list[Hop] = []
        rest = self.message.only(Class.ERO).body
        while rest:
            subobject, rest = rest[: rest[1]], rest[rest[1] :]
            match subobject[0] & 0x7F:
                case 36:
                    found.append(number(subobject[4:8]) >> 12)
                case 40:
                    found.append(str(ip_address(subobject[8:24])))
                case _:
                    found.append(str(ip_address(subobject[2:-2])))
        return found

    def association(self, code: int) -> Object | None:
        groups = self.message.every(Class.ASSOCIATION)
        return next((group for group in groups if number(group.body[4:6]) == code), None)


class Refused(Exception):
    def __init__(self, message: Message) -> None:
        self.message, self.code = message, message.error
        super().__init__("PCErr {}/{}".format(*self.code))


@dataclass
class Pcc:
    """The PCE's side of one connection. Reading raises EOFError once the PCC has closed it."""

    socket: socket.socket
    received: list[Message] = field(default_factory=list)
    transcript: list[bytes] = field(default_factory=list)
    """The same messages, as they came."""
    lsps: dict[str, Report] = field(default_factory=dict)
    """The last report of each LSP that exists, by symbolic name."""
    _buffer: bytearray = field(default_factory=bytearray)
    _srp_ids: "count[int]" = field(default_factory=lambda: count(1))

    def send(self, *messages: Message | bytes) -> None:
        self.socket.settimeout(30)
        self.socket.sendall(b"".join(map(bytes, messages)))

    def receive(self, timeout: float = 10) -> Message:
        self._fill(4, timeout)
        size = number(self._buffer[2:4])
        self._fill(size, timeout)
        self.transcript.append(bytes(self._buffer[:size]))
        del self._buffer[:size]
        message = Message.parse(self.transcript[-1])
        self.received.append(message)
        if message.kind == Kind.PCRPT and (report := Report(message)).plsp_id:
            self.lsps[report.name] = report
            if report.removed:
                del self.lsps[report.name]
        return message

    def expect(
        self, kind: Kind | None, test: Callable[[Message], bool] = bool, timeout: float = 10
    ) -> Message:
        """The next message of this kind, or of any, that passes `test`."""
        deadline = monotonic() + timeout
        while True:
            message = self.receive(deadline - monotonic())
            if kind in (None, message.kind) and test(message):
                return message

    def wait_for(self, name: str, timeout: float = 10, **wanted: object) -> Report:
        """The last report of an LSP, as soon as its attributes have the `wanted` values."""
        deadline = monotonic() + timeout
        while True:
            report = self.lsps.get(name)
            if report and all(getattr(report, key) == value for key, value in wanted.items()):
                return report
            try:
                self.receive(deadline - monotonic())
            except TimeoutError:
                raise AssertionError(f"{name} never had {wanted}; last: {report}") from None

    def wait_for_removal(self, name: str) -> None:
        while name in self.lsps:
            self.receive()

    def wait_for_end(self, timeout: float = 10) -> int | None:
        """Reads to the end, closes our side, and returns the reason of the Close if one came."""
        try:
            self.expect(None, lambda _: False, timeout)
        except EOFError:
            self.socket.close()
        closes = [it.only(Class.CLOSE) for it in self.received if it.kind == Kind.CLOSE]
        return closes[0].body[3] if closes else None

    @property
    def errors(self) -> list[tuple[int, int]]:
        return [message.error for message in self.received if message.kind == Kind.PCERR]

    @property
    def offers_color(self) -> bool:
        """The C-bit of the PCC's Open."""
        ours = next(message for message in self.received if message.kind == Kind.OPEN)
        return bool(number(ours.only(Class.OPEN).value(Tlv.STATEFUL) or b"") >> 11 & 1)

    def open(self, message: Message | None = None, synchronize: bool = True) -> "Pcc":
        self.expect(Kind.OPEN)
        self.send(message or open_message(), Message(Kind.KEEPALIVE))
        self.expect(Kind.KEEPALIVE)
        if synchronize:
            self.expect(Kind.PCRPT, lambda report: Report(report).plsp_id == 0, timeout=120)
        return self

    def start_tls(self, context: ssl.SSLContext) -> "Pcc":
        assert self.receive().kind == Kind.STARTTLS
        self.send(Message(Kind.STARTTLS))
        self.socket = context.wrap_socket(self.socket, server_side=True)
        return self

    def next_srp(self, setup: int = RSVP_TE, remove: bool = False) -> Object:
        return srp(next(self._srp_ids), setup, remove)

    def order(self, kind: Kind, *objects: Object) -> list[Report]:
        """Sends one message, and returns the answer to each of its SRPs."""
        request = Message(kind, objects)
        self.send(request)
        answers = []
        for srp_id in request.srp_ids:
            while srp_id not in (answer := self.receive()).srp_ids:
                pass
            if answer.kind == Kind.PCERR:
                raise Refused(answer)
            answers.append(Report(answer))
        return answers

    def change(
        self,
        lsp: Report,
        color: int | None = None,
        hops: Iterable[Hop] | None = None,
        tlvs: bytes = b"",
        delegate: bool = True,
    ) -> list[Object]:
        """The objects of one update request. Without `hops` the route stays."""
        route = ero(lsp.hops if hops is None else hops, lsp.setup)
        return [self.next_srp(lsp.setup), lsp_object(lsp.plsp_id, color, tlvs, delegate), route]

    def update(
        self,
        lsp: Report,
        *more: Object,
        color: int | None = None,
        hops: Iterable[Hop] | None = None,
        tlvs: bytes = b"",
        delegate: bool = True,
    ) -> Report:
        return self.order(Kind.PCUPD, *self.change(lsp, color, hops, tlvs, delegate), *more)[0]

    def initiate(
        self,
        name: str | bytes,
        hops: Sequence[Hop],
        *more: Object,
        color: int | None = None,
        setup: int | None = None,
        destination: str = config.TAILEND,
        tlvs: bytes = b"",
    ) -> Report:
        """Without `setup`, labels make an SR-MPLS path and addresses an RSVP-TE one."""
        if setup is None:
            setup = SR_MPLS if any(isinstance(hop, int) for hop in hops) else RSVP_TE
        named = tlv(Tlv.NAME, name.encode() if isinstance(name, str) else name) + tlvs
        tail = ip_address(destination)
        ends = Object(
            Class.END_POINTS, bytes(len(tail.packed)) + tail.packed, tail.version // 2 - 1
        )
        objects = [self.next_srp(setup), lsp_object(0, color, named), ends, ero(hops, setup), *more]
        return self.order(Kind.PCINITIATE, *objects)[0]

    def remove(self, lsp: Report, color: int | None = None) -> Report:
        objects = [self.next_srp(lsp.setup, remove=True), lsp_object(lsp.plsp_id, color)]
        return self.order(Kind.PCINITIATE, *objects)[0]

    def reply(self, request: Message, hops: Iterable[Hop] | None) -> None:
        """Answers a PCReq with a path, or with NO-PATH."""
        rp = request.only(Class.RP)
        setup = number(rp.value(Tlv.SETUP_TYPE) or b"")
        result = Object(Class.NO_PATH, be(0)) if hops is None else ero(hops, setup)
        self.send(Message(Kind.PCREP, [rp, result]))

    def _fill(self, size: int, timeout: float) -> None:
        while len(self._buffer) < size:
            if timeout <= 0:
                raise TimeoutError("the PCC did not send what was expected")
            self.socket.settimeout(timeout)
            try:
                data = self.socket.recv(1 << 16)
            except (ConnectionResetError, ssl.SSLEOFError):
                data = b""
            if not data:
                raise EOFError("the PCC closed the connection")
            self._buffer += data


class Pce:
    """Listens on a free port of a loopback address."""

    def __init__(self, address: str = "127.0.0.1") -> None:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self.listener = socket.create_server((address, 0), family=family)
        self.address, self.port = address, int(self.listener.getsockname()[1])
        self._connections: list[Pcc] = []

    def __enter__(self) -> "Pce":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def peer(self, *children: str, **leaves: object) -> str:
        """The `peer` entry that makes an agent connect here."""
        return config.peer(self.address, *children, port=self.port, **leaves)

    def connection(self, timeout: float = 10) -> Pcc:
        """The next TCP connection, on which nothing has been said yet."""
        self.listener.settimeout(timeout)
        connection, _ = self.listener.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._connections.append(Pcc(connection))
        return self._connections[-1]

    def accept(self, message: Message | None = None, synchronize: bool = True) -> Pcc:
        """The next session, opened with `message`."""
        return self.connection().open(message, synchronize)

    def close(self) -> None:
        self.listener.close()
        for connection in self._connections:
            connection.socket.close()
