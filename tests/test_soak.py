"""Under edits, polls, logins and flapping PCEs all at once, memory and disk level off.

SOAK_SECONDS sets how long it runs; `make soak` runs it for longer on the release binary.
"""

import os
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

from support.config import PCEP, TAILEND, TE, path, pcep, tunnel, tunnels
from support.pce import Pce

SECONDS = float(os.environ.get("SOAK_SECONDS", 15))
TUNNELS = 200
MIB = 1 << 20


def colored(name, step):
    return tunnel(name, path("main", TAILEND), color=step, description=f"{step} ".ljust(4000, "x"))


# Each load yields once for each round, and never uses a name twice, so that a leak would grow.


def edits(agent):
    session = agent.local()
    for step in count(1):
        old = tunnel(f"passing{step - 1}", destination=None, operation="remove")
        session.edit(
            tunnels(colored(f"t{step % TUNNELS}", step), colored(f"passing{step}", 1), old)
        )
        yield


def polls(agent):
    session = agent.local()
    while True:
        assert len(session.get(TE + PCEP).findall("te/tunnels/tunnel")) >= TUNNELS
        yield


def logins(agent):
    while True:
        with agent.ssh() as session:
            session.subscribe()
            session.rpc("<lock><target><candidate/></target></lock>")
            session.notification()
        yield


def flaps(pce):
    for step in count():
        pcc = pce.connection(timeout=30).open()
        assert len(pcc.lsps) >= TUNNELS
        pcc.initiate(f"{pce.address}-{step}", [TAILEND], color=step)
        pcc.socket.close()
        yield


def disk_use(folder):
    while True:
        with suppress(FileNotFoundError):  # a compaction removed something meanwhile
            return sum(file.stat().st_size for file in folder.rglob("*"))


def test_memory_and_disk_level_off(agent):
    rounds, samples = Counter(), []

    def keep_up(name, load):
        while time.monotonic() < deadline:
            next(load)
            rounds[name] += 1

    with Pce("127.0.0.2") as one, Pce("127.0.0.3") as other, ThreadPoolExecutor(5) as pool:
        timers = {"max_back_off_timer": 1, "redelegation_timeout": 1, "state_timeout": 2}
        agent.ssh().edit(
            pcep(one.peer(), other.peer(), **timers),
            tunnels(*(colored(f"t{number}", 0) for number in range(TUNNELS))),
        )
        loads = [("edits", edits(agent)), ("polls", polls(agent)), ("logins", logins(agent))]
        loads += [("PCEP sessions", flaps(pce)) for pce in (one, other)]
        deadline = time.monotonic() + SECONDS
        running = [pool.submit(keep_up, *load) for load in loads]
        while time.monotonic() < deadline:
            descriptors = len(os.listdir(f"/proc/{agent.process.pid}/fd"))
            samples.append((agent.memory(), disk_use(agent.state_dir), descriptors))
            time.sleep(0.1)
        for load in running:
            load.result()

    size = len(samples) // 3
    thirds = [samples[start : start + size] for start in (0, size, 2 * size)]
    memory, disk, descriptors = ([max(s[at] for s in third) for third in thirds] for at in range(3))
    print(f"\n{SECONDS:.0f} s: {dict(rounds)}; the most in each third of the time:")
    for name, values in [("memory", memory), ("disk", disk)]:
        print(f"  {name}: {', '.join(f'{value / MIB:.1f}' for value in values)} MiB")
    print(f"  descriptors: {descriptors}")
    assert len(rounds) == 4 and rounds["PCEP sessions"] > 2
    # A short run is still warming up.
    assert memory[2] < max(memory[:2]) + (4 if SECONDS >= 120 else 24) * MIB
    assert max(disk) < 16 * MIB
    assert max(descriptors) < 64
