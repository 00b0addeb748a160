"""No acknowledged commit is lost and none is seen by half: kills, full disks, damage, versions.

KILLS=N sets how often each kill test kills, and SEED repeats a run's choices.
"""

import os
import random
import re
import shutil
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from xml.etree import ElementTree

import pytest

from support import eventually
from support.config import TE, tunnel, tunnels
from support.netconf import RpcError, parse

KILLS = int(os.environ.get("KILLS", 8))
FIXTURES = Path(__file__).with_name("fixtures")


def generation(number, size=2, padding=0):
    """One commit that gives each of `size` tunnels the color `number`."""
    note = f"{number} ".ljust(padding, "x")
    return tunnels(*(tunnel(f"t{at}", color=number, description=note) for at in range(size)))


def stored_generation(agent, size=2):
    with agent.local() as session:
        colors = [int(color.text) for color in session.get_config(TE).iter("color")]
    assert len(colors) == size and len(set(colors)) == 1, "half of a commit shows"
    return colors[0]


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def checkpoints(agent):
    return {name for name in os.listdir(agent.state_dir / "store") if "checkpoint" in name}


def refusal_to_start(agent):
    done = agent.run("serve", "--listen", "127.0.0.1:0", check=False, timeout=30)
    assert done.returncode == 1
    return done.stderr


@pytest.fixture
def dice():
    seed = int(os.environ.get("SEED", random.randrange(1 << 32)))
    print(f"SEED={seed}")
    return random.Random(seed)


class Committer(threading.Thread):
    """Commits one generation after another until the agent is gone."""

    def __init__(self, agent, last, **shape):
        super().__init__()
        self.session, self.acknowledged, self.shape = agent.local(), last, shape
        self.start()

    def run(self):
        with self.session, suppress(EOFError, ConnectionError):
            for number in count(self.acknowledged + 1):
                self.session.edit(generation(number, **self.shape))
                self.acknowledged = number


def kill_often(agent, wait, size, padding):
    started = time.monotonic()
    agent.local().edit(generation(0, size, padding))
    commit_time = time.monotonic() - started
    stored = 0
    for _ in range(KILLS):
        committer = Committer(agent, stored, size=size, padding=padding)
        wait(commit_time)
        agent.kill()
        committer.join()
        stored = stored_generation(agent.start(), size)
        assert stored - committer.acknowledged in (0, 1)
    assert stored > 0


def test_kills_during_small_commits(agent, dice):
    kill_often(agent, lambda _: time.sleep(dice.uniform(0, 0.1)), size=2, padding=0)


def test_kills_during_bulk_commits(agent, dice):
    # Long descriptions make writing, rather than parsing, the larger part of a commit.
    kill_often(agent, lambda time_: time.sleep(dice.uniform(0.5, 3) * time_), 100, 20_000)


def test_kills_during_compaction(agent, dice):
    def until_one_begins(commit_time):
        old = checkpoints(agent)
        deadline = time.monotonic() + 60
        while checkpoints(agent) <= old:
            assert time.monotonic() < deadline, "no compaction began"
            time.sleep(0.0005)
        time.sleep(dice.uniform(0, 0.5) * commit_time)

    kill_often(agent, until_one_begins, size=50, padding=20_000)


def test_kills_during_a_start(agent, dice):
    agent.local().edit(generation(1, 50, 20_000))
    agent.stop()
    started = time.monotonic()
    agent.start()
    start_time = time.monotonic() - started
    for _ in range(KILLS):
        agent.kill()
        agent.spawn()
        time.sleep(dice.uniform(0, start_time))
    agent.kill()
    assert stored_generation(agent.start(), 50) == 1
    assert not list((agent.state_dir / "store").glob(".*"))


@contextmanager
def traced(agent, log, *options):
    """Attaches strace to the running agent."""
    command = ["strace", "-f", "-y", "-o", log, *options, "-p", str(agent.process.pid)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as strace:
        try:
            if "attached" not in (answer := strace.stderr.readline()):
                pytest.skip(f"strace may not attach here: {answer}")
            yield
        finally:
            strace.terminate()
            strace.communicate()


def test_fsync_comes_before_the_reply(agent, tmp_path):
    session, log = agent.local(), tmp_path / "trace"
    with traced(
        agent, log, "-s", "400", "-e", "trace=pwrite64,fsync,fdatasync,write,writev,sendto"
    ):
        for number, padding in enumerate([0, 0, 50_000, 1_000_000, 0]):
            session.edit(generation(number, padding=padding))
        session.get_config("")  # by its reply, strace has noted all before

    unsynced, syncing, syncs, replies = set(), {}, 0, 0
    for line in log.read_text(errors="replace").splitlines():
        thread, call = line.split(maxsplit=1)
        if journal := re.match(r"(pwrite64|f(?:data)?sync)\(\d+<(.*?/journal-\d+/db)>", call):
            if journal[1] == "pwrite64":
                unsynced.add(journal[2])
            else:
                syncing[thread] = journal[2]
        if thread in syncing and call.endswith("= 0"):
            unsynced.discard(syncing.pop(thread))
            syncs += 1
        if "<ok/>" in call:
            assert syncs > 0 and not unsynced
            syncs, replies = 0, replies + 1
    assert replies == 5


def test_a_commit_whose_fsync_failed_never_appears(agent, tmp_path):
    session = agent.local()
    session.edit(generation(1))
    (journal,) = agent.state_dir.glob("store/journal-*/db")
    with traced(agent, tmp_path / "trace", "-P", journal, "-e", "inject=fdatasync:error=EIO"):
        with pytest.raises(RpcError, match="operation-failed.*Input/output error"):
            session.edit(generation(2))
    assert stored_generation(agent) == 1
    agent.kill()
    assert stored_generation(agent.start()) == 1


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 8 MiB, mounted in a namespace of its own."""
    (folder := tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=8m none "$0" && echo mounted && read _'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("user namespaces are not allowed here")
        yield Path(f"/proc/{holder.pid}/root{folder}")


def use_up(disk):
    with pytest.raises(OSError, match="No space"):
        (disk / "ballast").write_bytes(bytes(8 << 20))
    return disk / "ballast"


@pytest.mark.parametrize("room", [0, 100_000, 700_000])
def test_a_full_disk_fails_the_commit_and_nothing_else(small_disk, new_agent, room):
    new_agent.state_dir = small_disk / "state"
    agent = new_agent.start()
    session = agent.local()
    session.edit(generation(1))
    ballast = use_up(small_disk)
    os.truncate(ballast, ballast.stat().st_size - room)
    for _ in range(3):
        with pytest.raises(RpcError, match="resource-denied.*disk is full"):
            session.edit(generation(2, padding=450_000))
        assert stored_generation(agent) == 1

    use_up(small_disk)
    agent.kill()
    assert stored_generation(agent.start()) == 1
    session = agent.local()
    with pytest.raises(RpcError, match="resource-denied"):
        session.edit(generation(2, padding=450_000))

    ballast.unlink()
    session.edit(generation(3, padding=450_000))
    agent.kill()
    assert stored_generation(agent.start()) == 3


def test_a_file_size_limit_counts_as_a_full_disk(new_agent):
    session = new_agent.start(wrapper=["prlimit", "--fsize=300000"]).local()
    with pytest.raises(RpcError, match="resource-denied"):
        session.edit(generation(1, padding=450_000))
    session.edit(generation(2))
    new_agent.restart()
    assert stored_generation(new_agent) == 2


@pytest.mark.parametrize("victim", ["head", "journal-*/db", "checkpoint-*/db"])
def test_a_damaged_store_is_refused_and_left_as_it_is(agent, dice, victim):
    store, session = agent.state_dir / "store", agent.local()
    session.edit(generation(1, padding=600_000))
    eventually(lambda: not list(store.glob("journal-*")))
    session.edit(generation(2))
    agent.stop()
    (path,) = store.glob(victim)
    intact = path.read_bytes()
    for damaged in [None, b"", intact[: len(intact) // 2], dice.randbytes(len(intact))]:
        path.unlink() if damaged is None else path.write_bytes(damaged)
        before = files(store)
        assert re.match("tinct: .* is damaged.*backup", refusal_to_start(agent))
        assert files(store) == before
    path.write_bytes(intact)
    assert stored_generation(agent.start()) == 2


def test_a_flipped_bit_is_harmless_or_called_damage(new_agent):
    shutil.copytree(FIXTURES / "store-1", store := new_agent.state_dir / "store")
    whole, refusals = new_agent.run("export").stdout, 0
    for path in [store / "head", *store.glob("checkpoint-*/db")]:
        intact = path.read_bytes()
        for at in range(2, min(len(intact), 120), 12):
            path.write_bytes(intact[:at] + bytes([intact[at] ^ 1]) + intact[at + 1 :])
            done = new_agent.run("export", check=False)
            refusals += done.returncode
            assert done.stdout == whole or re.match("tinct: .* is damaged", done.stderr)
        path.write_bytes(intact)
    assert refusals > 3


@pytest.mark.parametrize(("runs", "padding"), [([2], 0), ([1, 1], 0), ([1], 600_000)])
def test_an_older_head_is_refused(agent, runs, padding):
    store = agent.state_dir / "store"
    older = (store / "head").read_bytes()
    for commits in runs:
        session = agent.local()
        for number in range(commits):
            session.edit(generation(number, padding=padding), tunnels(tunnel(str(agent.port))))
        agent.restart()
    agent.stop()
    (store / "head").write_bytes(older)
    before = files(store)
    assert "older than the rest" in refusal_to_start(agent) and files(store) == before


def test_a_store_that_vanishes_is_never_silently_replaced(agent):
    store, session = agent.state_dir / "store", agent.local()
    session.edit(generation(1))
    shutil.rmtree(store)
    with pytest.raises(RpcError, match="deleted"):
        session.edit(generation(2))
    agent.stop()
    store.mkdir()
    assert "the folder is empty" in refusal_to_start(agent)
    store.rmdir()
    agent.start().wait_for_log("the configuration starts empty")


def test_a_store_from_a_newer_version_is_refused(agent):
    agent.stop()
    head = agent.state_dir / "store/head"
    head.write_bytes(newer := b"tinct store\n" + (2).to_bytes(4) + b"...")
    assert "newer version" in refusal_to_start(agent)
    assert head.read_bytes() == newer


def test_a_second_agent_is_refused_and_disturbs_nothing(agent):
    assert "in use by another tinct process" in refusal_to_start(agent)
    agent.local().edit(generation(1))


@pytest.mark.parametrize("store", sorted(FIXTURES.glob("store-*/")), ids=lambda path: path.name)
def test_a_store_of_each_released_format_opens(new_agent, store):
    shutil.copytree(store, new_agent.state_dir / "store")
    session = new_agent.start().local()

    def text(element):
        return ElementTree.canonicalize(ElementTree.tostring(element), strip_text=True)

    assert text(session.get_config()) == text(parse(store.with_suffix(".xml").read_bytes()))
    session.edit(tunnels(tunnel("new")))
    new_agent.restart()
    assert new_agent.local().get_config().find(".//tunnel[name='new']") is not None
