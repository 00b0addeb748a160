"""The measurements. Each yields pairs of a name and a figure; times are in milliseconds."""

import os
import socket
import statistics
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count, pairwise
from pathlib import Path
from time import perf_counter, sleep

from workloads import HOPS, Workload, access_rules

from support import config, netconf
from support.agent import Agent
from support.netconf import Session
from support.pce import Kind, Message, Pcc, Pce, ero, lsp_object, srp

Figures = Iterator[tuple[str, float]]

EDIT_SIZE = 100_000
BURST = 50_000
SSH_OPTIONS = ["-c", "aes256-gcm@openssh.com"]
_values = count(10**9)


def median(action: Callable[[int], object], runs: int, budget: float = 15) -> float:
    """Of `runs` runs, or of as many as fit the budget in seconds, but of three at least."""
    times: list[float] = []
    while len(times) < runs and (len(times) < 3 or sum(times) < budget):
        start = perf_counter()
        action(len(times))
        times.append(perf_counter() - start)
    return statistics.median(times) * 1000


def memory(pid: int, field: str = "VmRSS") -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) / 1024


def floors(folder: Path) -> Figures:
    with (folder / "floor").open("wb", buffering=0) as file:

        def append(_: int) -> None:
            file.write(bytes(200))
            os.fdatasync(file.fileno())

        yield "floor: append and fsync", median(append, 200)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        near, far = socket.create_connection(listener.getsockname()), listener.accept()[0]
    if (child := os.fork()) == 0:
        near.close()
        while far.send(far.recv(1)):
            pass
        os._exit(0)
    with near, far:
        yield "floor: loopback round trip", median(lambda _: near.send(b"x") and near.recv(1), 1000)
    os.waitpid(child, 0)


class Requests:
    """Requests on a loaded workload. Replies are searched and not parsed, which would dominate."""

    def __init__(self, session: Session, workload: Workload, size: int) -> None:
        self.session, self.workload, self.size = session, workload, size

    def call(self, operation: str, expected: bytes = b"<ok/>") -> None:
        self.exchange(netconf.frame(netconf.envelope(operation)), expected)

    def exchange(self, framed: bytes, expected: bytes = b"<ok/>") -> None:
        self.session.write(framed)
        reply = self.session.read()
        assert expected in reply and b"<rpc-error" not in reply[:500], reply[:1000]

    def load(self, numbers: range) -> float:
        edit = netconf.edit_config(self.workload.entries(numbers))
        framed = netconf.frame(netconf.envelope(edit))
        return median(lambda _: self.exchange(framed), 1)

    def change(self, run: int, target: str = "running") -> None:
        leaf = config.node(self.workload.change, str(next(_values)))
        self.call(netconf.edit_config(self.workload.one(self.pick(run), leaf), target))
        if target == "candidate":
            self.call("<commit/>")

    def get(self, subtree: str) -> None:
        self.call(f"<get><filter>{subtree}</filter></get>", b"<color>")

    def get_one(self, run: int) -> None:
        self.get(self.workload.one(self.pick(run), ""))

    def get_one_by_xpath(self, run: int) -> None:
        selection = self.workload.xpath(self.pick(run))
        self.call(f'<get><filter type="xpath" {selection}/></get>', b"<color>")

    def get_config(self, subtree: str, expected: bytes = b"<color>") -> None:
        source = "<source><running/></source>"
        self.call(f"<get-config>{source}<filter>{subtree}</filter></get-config>", expected)

    def pick(self, run: int) -> int:
        return run * 7919 % self.size

    def small(self) -> Figures:
        yield "change one", median(self.change, 200)
        yield "change one by commit", median(lambda run: self.change(run, "candidate"), 200)
        yield "get one", median(self.get_one, 200)
        yield "get one by XPath", median(self.get_one_by_xpath, 200)


def of_any_server(requests: Requests, pid: int) -> Figures:
    size, workload = requests.size, requests.workload
    yield "floor: empty request", median(lambda _: requests.get_config("", b"<data"), 200)
    edits = (range(size)[start : start + EDIT_SIZE] for start in range(0, size, EDIT_SIZE))
    yield "load", sum(requests.load(numbers) for numbers in edits)
    yield "memory after the load, MiB", memory(pid)
    yield from requests.small()
    yield "get-config of all", median(lambda _: requests.get_config(workload.everything), 5)
    yield "get of names and colors", median(lambda _: requests.get(workload.names_and_colors), 5)


def of_tinct(agent: Agent, workload: Workload, size: int) -> Figures:
    assert agent.process
    requests = Requests(agent.ssh(options=SSH_OPTIONS, timeout=600), workload, size)
    yield from of_any_server(requests, agent.process.pid)
    yield "get of all", median(lambda _: requests.get(workload.everything), 3)
    yield from with_rules_and_a_subscriber(agent, requests)
    yield "peak memory, MiB", memory(agent.process.pid, "VmHWM")
    yield "restart until a get is answered", restart(agent, workload, size)
    requests.session = agent.ssh(options=SSH_OPTIONS, timeout=600)
    yield from of_pcep(agent, requests)
    if workload.change == "color":
        yield "restart after that bulk work", restart(agent, workload, size)


def restart(agent: Agent, workload: Workload, size: int) -> float:
    agent.stop()
    return median(lambda _: Requests(agent.start().local(), workload, size).get_one(0), 1)


def with_rules_and_a_subscriber(agent: Agent, admin: Requests) -> Figures:
    admin.session.edit(access_rules("operator"))
    account = agent.add_user("operator")
    with agent.ssh(account, SSH_OPTIONS) as session, agent.ssh(account, SSH_OPTIONS) as subscriber:
        subscriber.subscribe()
        reader = threading.Thread(target=subscriber.read_until_closed)
        reader.start()
        for name, figure in Requests(session, admin.workload, admin.size).small():
            yield f"{name}, with NACM and a subscriber", figure
        subscriber.send("<close-session/>")
        reader.join()


def of_pcep(agent: Agent, requests: Requests) -> Figures:
    with Pce() as pce:
        requests.session.edit(config.pcep(pce.peer(), keepalive_timer=1))
        pcc, size = pce.connection(), requests.size
        yield "synchronize", median(lambda _: skip_reports(pcc.open(None, False), size + 1), 1)
        if requests.workload.change != "color":
            return
        # Each LSP is then reported once more, as delegated.
        skip_reports(pcc, size)

        def update(run: int) -> bytes:
            lsp = lsp_object(requests.pick(run) + 1, next(_values))
            return bytes(Message(Kind.PCUPD, [srp(run + 1), lsp, ero(HOPS)]))

        def exchange(updates: bytes, reports: int) -> None:
            with ThreadPoolExecutor(1) as pool:
                pool.submit(pcc.socket.sendall, updates)
                skip_reports(pcc, reports)

        def round_trip(run: int) -> None:
            pcc.socket.sendall(updates[run])
            skip_reports(pcc, 1)

        updates = [update(run) for run in range(BURST)]
        yield "PCUpd to PCRpt", median(round_trip, 1000)
        burst = b"".join(update(run) for run in range(BURST))
        yield "updates a second", BURST * 1000 / median(lambda _: exchange(burst, BURST), 1)
        yield from under_load(agent, requests, pcc)


def under_load(agent: Agent, bulk: Requests, pcc: Pcc) -> Figures:
    """What others notice of a full get and a bulk load. Those run in a process of their own."""
    small = Requests(agent.ssh(options=SSH_OPTIONS), bulk.workload, bulk.size)
    extra = range(bulk.size, bulk.size + min(bulk.size, EDIT_SIZE, 1_040_000 - bulk.size))
    if (child := os.fork()) == 0:
        status = 1
        try:
            bulk.get(bulk.workload.everything)
            bulk.load(extra)
            gone = config.node("tunnel", name="t{}", operation="delete")
            bulk.call(netconf.edit_config(config.tunnels("".join(map(gone.format, extra)))))
            sleep(2)
            status = 0
        finally:
            os._exit(status)

    arrivals, reads, done = [perf_counter()], [], threading.Event()

    def listen() -> None:
        while not done.is_set() and pcc.socket.recv(1 << 20):
            arrivals.append(perf_counter())

    pcc.socket.settimeout(10)
    listener = threading.Thread(target=listen)
    listener.start()
    while (ended := os.waitpid(child, os.WNOHANG))[0] == 0:
        reads.append(median(small.get_one, 1))
        sleep(0.01)
    done.set()
    listener.join()
    assert ended[1] == 0
    silences = [after - before for before, after in pairwise(arrivals)]
    yield "under bulk work: slowest get of one", max(reads)
    yield "under bulk work: longest PCEP silence, keepalive 1 s", max(silences) * 1000


def skip_reports(pcc: Pcc, wanted: int) -> None:
    """Reads until so many PCRpt messages have passed, without decoding them."""
    data, at = bytes(pcc._buffer), 0
    pcc.socket.settimeout(60)
    while wanted:
        if at + 4 > len(data) or (end := at + (data[at + 2] << 8 | data[at + 3])) > len(data):
            data, at = data[at:] + pcc.socket.recv(1 << 18), 0
        else:
            assert data[at + 1] != Kind.PCERR, data[at:end].hex()
            wanted, at = wanted - (data[at + 1] == Kind.PCRPT), end
    pcc._buffer[:] = data[at:]
