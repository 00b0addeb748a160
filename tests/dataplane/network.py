"""Five network namespaces with two routes to one endpoint, and packets to send through them.

                     ┌── a ──┐
    client ── head ──┤       ├── tail
                     └── b ──┘

The thread that makes the network lives in `head` until it is closed, and so do the agent and the
PCE that it starts. Ordinary IP routes lead through `a`.
"""

import ctypes
import os
import socket
import struct
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import IPv6Address
from itertools import count
from pathlib import Path
from typing import NamedTuple

LABEL = {"a": 16001, "b": 16002, "tail": 16009}
SID = {"a": "fc00:a::1", "b": "fc00:b::1", "tail": "fc00:9::1"}
BINDING_LABEL, BINDING_SID = 1000, "fc00:1::b"

# All of these are addresses of `tail`.
PREFIXES = {"198.51.100.0/24": "198.51.100.1", "2001:db8:9::/48": "2001:db8:9::1"}
ENDPOINT = "192.0.2.9"
NEVER_STEERED = "203.0.113.1"
# The client sends to these through the binding SIDs.
BEHIND_BINDING = {"mpls": "203.0.113.2", "srv6": "203.0.113.3"}

_CLONE_NEWNET = 0x40000000
_ETH_P_ALL, _ETH_P_MPLS, _ETH_P_IPV6, _ROUTING_HEADER = 3, 0x8847, 0x86DD, 43
_PORT = 9
_LINKS = [("client", "head"), ("head", "a"), ("head", "b"), ("a", "tail"), ("b", "tail")]
_SYSCTLS = {
    "ipv4/ip_forward": 1,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/fib_multipath_hash_policy": 1,
    "ipv6/conf/all/forwarding": 1,
    "ipv6/conf/all/seg6_enabled": 1,
    "ipv6/conf/default/seg6_enabled": 1,
    "mpls/platform_labels": 20000,
}


def _transit(name: str, link: int) -> str:
    return f"""address add {SID[name]} dev lo
        route add default via 10.0.{link}.2
        route add ::/0 via fd00:{link}::2"""


_TAIL = [*PREFIXES.values(), ENDPOINT, NEVER_STEERED, *BEHIND_BINDING.values(), SID["tail"]]
_ROUTES = {
    "client": f"""route add default via 10.0.0.2
        route add ::/0 via fd00:0::2
        route add {BEHIND_BINDING["mpls"]} encap mpls {BINDING_LABEL} via 10.0.0.2
        route add {BEHIND_BINDING["srv6"]} encap seg6 mode encap \
            segs {BINDING_SID},{SID["tail"]} dev to-head""",
    "head": f"""route add default via 10.0.1.2
        route add 2001:db8::/32 via fd00:1::2
        route add {SID["a"]} via fd00:1::2
        route add {SID["b"]} via fd00:2::2""",
    "a": _transit("a", 3),
    "b": _transit("b", 4),
    "tail": "\n".join(f"address add {address} dev lo" for address in _TAIL),
}
# As an IGP would install them, with penultimate hop popping.
_LABEL_ROUTES = {
    "head": f"""route add {LABEL["a"]} via inet 10.0.1.2 dev to-a
        route add {LABEL["b"]} via inet 10.0.2.2 dev to-b""",
    "a": f"route add {LABEL['tail']} via inet 10.0.3.2 dev to-tail",
    "b": f"route add {LABEL['tail']} via inet 10.0.4.2 dev to-tail",
}


class Trace(NamedTuple):
    """The way that a packet took to `tail`."""

    via: str
    segments: tuple[int | str, ...] = ()
    """The labels or the SIDs that it had on leaving `head`."""


class Network:
    def __init__(self) -> None:
        self._cleanup = ExitStack()
        self._tokens = count()
        self._namespaces: dict[str, int] = {}
        self._cleanup.callback(_call, "setns", self._hold_namespace(), _CLONE_NEWNET)
        try:
            self._build()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._cleanup.close()

    def ip(self, node: str, commands: str, *options: str) -> str:
        """Runs `ip` with each line of `commands`."""
        with self._inside(node):
            command = ["ip", *options, "-batch", "-"]
            done = subprocess.run(command, input=commands, capture_output=True, text=True)
        assert done.returncode == 0, f"{commands}\n{done.stderr}"
        return done.stdout

    def trace(self, destination: str) -> Trace | None:
        """Sends one packet from `client`, in a flow of its own. None means that it was lost."""
        token = self._send(destination)
        # A packet that is never steered follows it, so a loss needs no waiting.
        last = self._send(NEVER_STEERED)
        arrived = set()
        while (payload := self._receiver.recv(100)) != last:
            arrived.add(payload)
        seen = [
            Trace(node, _segments(frame))
            for node, sniffer in self._sniffers.items()
            for frame in _waiting(sniffer)
            if frame.endswith(token)
        ]
        assert len(seen) == (token in arrived), f"{seen} left head, and {arrived} arrived"
        return seen[0] if seen else None

    def _send(self, destination: str) -> bytes:
        token = b"probe %d" % next(self._tokens)
        family = socket.AF_INET6 if ":" in destination else socket.AF_INET
        with self._inside("client"), socket.socket(family, socket.SOCK_DGRAM) as sender:
            sender.sendto(token, (destination, _PORT))
        return token

    def _build(self) -> None:
        # On one processor, packets arrive in the order in which they were sent.
        processors = os.sched_getaffinity(0)
        self._cleanup.callback(os.sched_setaffinity, 0, processors)
        os.sched_setaffinity(0, {min(processors)})

        for node in ["client", "a", "b", "tail", "head"]:
            _call("unshare", _CLONE_NEWNET)
            self._namespaces[node] = self._hold_namespace()
            for name, value in _SYSCTLS.items():
                Path("/proc/sys/net", name).write_text(str(value))

        # With one link-layer address for all, no packet waits for a neighbor.
        wires, set_up = [], {node: ["link set lo up"] for node in self._namespaces}
        for number, (near, far) in enumerate(_LINKS):
            ends = []
            for host, node, other in [(1, near, far), (2, far, near)]:
                namespace = f"/proc/{os.getpid()}/fd/{self._namespaces[node]}"
                ends.append(f"name to-{other} address 02:00:00:00:00:01 netns {namespace}")
                set_up[node] += [
                    f"link set to-{other} arp off up",
                    f"address add 10.0.{number}.{host}/24 dev to-{other}",
                    f"address add fd00:{number}::{host}/64 dev to-{other} nodad",
                ]
            wires.append(f"link add {ends[0]} type veth peer {ends[1]}")
        self.ip("head", "\n".join(wires))
        for node, commands in set_up.items():
            self.ip(node, "\n".join([*commands, _ROUTES[node]]))
            with self._inside(node):
                for _, link in socket.if_nameindex():
                    Path(f"/proc/sys/net/mpls/conf/{link}/input").write_text("1")
        for node, routes in _LABEL_ROUTES.items():
            self.ip(node, routes, "-M")

        self._receiver = self._socket("tail", socket.AF_INET6, socket.SOCK_DGRAM)
        self._receiver.bind(("::", _PORT))
        self._receiver.settimeout(10)
        self._sniffers = {n: self._socket(n, socket.AF_PACKET, socket.SOCK_RAW) for n in "ab"}
        for sniffer in self._sniffers.values():
            sniffer.bind(("to-head", _ETH_P_ALL))

    def _hold_namespace(self) -> int:
        descriptor = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        self._cleanup.callback(os.close, descriptor)
        return descriptor

    def _socket(self, node: str, family: int, kind: int) -> socket.socket:
        with self._inside(node):
            return self._cleanup.enter_context(socket.socket(family, kind))

    @contextmanager
    def _inside(self, node: str) -> Iterator[None]:
        _call("setns", self._namespaces[node], _CLONE_NEWNET)
        try:
            yield
        finally:
            _call("setns", self._namespaces["head"], _CLONE_NEWNET)


def _call(function: str, *arguments: int) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), f"{function}: {os.strerror(ctypes.get_errno())}")


def _waiting(sniffer: socket.socket) -> Iterator[bytes]:
    # A link that goes down is reported here once, too.
    with suppress(OSError):
        while True:
            yield sniffer.recv(2000, socket.MSG_DONTWAIT)


def _segments(frame: bytes) -> tuple[int | str, ...]:
    kind, packet = int.from_bytes(frame[12:14]), frame[14:]
    if kind == _ETH_P_MPLS:
        labels = []
        for (entry,) in struct.iter_unpack("!I", packet[: len(packet) // 4 * 4]):
            labels.append(entry >> 12)
            if entry & 0x100:
                return tuple(labels)
    if kind == _ETH_P_IPV6 and packet[6] == _ROUTING_HEADER:
        starts = [48 + 16 * index for index in range(packet[44], -1, -1)]
        return tuple(str(IPv6Address(packet[at : at + 16])) for at in starts)
    return ()
