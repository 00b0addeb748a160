"""Runs the real `tinct` binary on a state directory of its own."""

import os
import re
import socket
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from support import eventually
from support.netconf import Session

REPOSITORY = Path(__file__).resolve().parents[2]
_TARGET = Path(os.environ.get("CARGO_TARGET_DIR", REPOSITORY / "target"))
TINCT = Path(os.environ.get("TINCT", _TARGET / "debug/tinct")).resolve()

# Keeps the developer's own SSH settings, keys and known hosts out of the tests.
SSH_OPTIONS = [
    *("-F", "none"),
    *("-o", "IdentitiesOnly=yes", "-o", "IdentityAgent=none"),
    *("-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null"),
    *("-o", "LogLevel=ERROR"),
]


@dataclass(frozen=True)
class Account:
    name: str
    key: Path
    """The private key's file."""
    password: str | None = None


class Agent:
    """An agent that can be started, stopped and started again. `folder` holds all its files."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.state_dir = folder / "state"
        self.port = 0
        self.process: subprocess.Popen[bytes] | None = None
        self._flags: Sequence[str] = ()
        self._log = folder / "agent.log"
        self._log.touch()
        self._sessions: list[Session] = []

    def run(
        self, *args: str | Path, stdin: str = "", check: bool = True, timeout: float = 60
    ) -> subprocess.CompletedProcess[str]:
        """Runs a subcommand on this agent's state directory; with `check` it must succeed."""
        command = [TINCT, *args, "--state-dir", self.state_dir]
        done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=timeout)
        assert done.returncode == 0 or not check, done.stderr
        return done

    def add_user(
        self, name: str, admin: bool = False, password: str | None = None, key_type: str = "ed25519"
    ) -> Account:
        key = make_key(self.folder / f"{name}.key", key_type)
        flags = ["--admin"] * admin + ["--password-stdin"] * (password is not None)
        self.run("user", "add", name, "--key", f"{key}.pub", *flags, stdin=password or "")
        return Account(name, key, password)

    @cached_property
    def admin(self) -> Account:
        """A recovery user with a key, added on first use."""
        return self.add_user("admin", admin=True)

    def spawn(self, *flags: str, wrapper: Sequence[str] = ()) -> subprocess.Popen[bytes]:
        """Starts `tinct serve`, under a `wrapper` command if given, and does not wait for it."""
        assert self.process is None, "the agent runs already"
        self._flags = flags
        serve = ["serve", "--listen", "127.0.0.1:0", "--state-dir", str(self.state_dir), *flags]
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*wrapper, str(TINCT), *serve], stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        return self.process

    def start(self, *flags: str, wrapper: Sequence[str] = ()) -> "Agent":
        """Starts `tinct serve` on a new port and waits until it listens."""
        earlier = len(self.log)
        process = self.spawn(*flags, wrapper=wrapper)

        def announced() -> re.Match[str] | None:
            if process.poll() is not None:
                self.process = None
                raise RuntimeError(f"the agent exited:\n{self.log[earlier:]}")
            return re.search(r"listening on 127\.0\.0\.1:(\d+)\D", self.log[earlier:])

        self.port = int(eventually(announced, timeout=60)[1])
        return self

    def stop(self) -> None:
        """Sends SIGTERM. The agent must still be running, and must exit cleanly."""
        process, self.process = self.process, None
        assert process, "the agent does not run"
        try:
            assert process.poll() is None, f"the agent died with status {process.returncode}"
            process.terminate()
            assert process.wait(20) == 0
        finally:
            process.kill()
            process.wait()

    def kill(self) -> None:
        """Sends SIGKILL."""
        process, self.process = self.process, None
        assert process, "the agent does not run"
        process.kill()
        process.wait()

    def restart(self) -> None:
        self.stop()
        self.start(*self._flags)

    def close(self) -> None:
        """Ends the sessions and the agent, which must not have panicked."""
        while self._sessions:
            self._sessions.pop().drop()
        if self.process:
            self.stop()
        assert "panicked at" not in self.log

    @property
    def log(self) -> str:
        """What all runs of this agent have logged."""
        return self._log.read_text(errors="replace")

    def wait_for_log(self, pattern: str) -> re.Match[str]:
        return eventually(lambda: re.search(pattern, self.log))

    def memory(self, field: str = "VmRSS") -> int:
        """A size from /proc/PID/status, in bytes. VmHWM is the peak."""
        assert self.process
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024

    def ssh_command(self, account: Account | None = None, *options: str) -> list[str]:
        """OpenSSH's command line up to the host; a command or `-s netconf` may follow."""
        account = account or self.admin
        login = ["-o", "BatchMode=yes", "-i", str(account.key), "-l", account.name]
        return ["ssh", *options, *SSH_OPTIONS, *login, "-p", str(self.port), "127.0.0.1"]

    def ssh(
        self, account: Account | None = None, options: Sequence[str] = (), **settings: Any
    ) -> Session:
        """A session over OpenSSH, by default as `admin`. `settings` are those of `Session`."""
        ours, theirs = socket.socketpair()
        command = [*self.ssh_command(account, *options), "-s", "netconf"]
        with theirs:
            client = subprocess.Popen(command, stdin=theirs.fileno(), stdout=theirs.fileno())
        return self._track(Session(ours, client, **settings))

    def local(self, **settings: Any) -> Session:
        """A recovery session over the Unix socket. Much quicker to open than one over SSH."""
        connection = socket.socket(socket.AF_UNIX)
        # A socket's path may be only 107 bytes long.
        folder = os.open(self.state_dir, os.O_PATH)
        try:
            connection.connect(f"/proc/self/fd/{folder}/netconf.sock")
        finally:
            os.close(folder)
        return self._track(Session(connection, **settings))

    def _track(self, session: Session) -> Session:
        self._sessions = [*(other for other in self._sessions if not other.dropped), session]
        return session


def make_key(path: Path, key_type: str = "ed25519") -> Path:
    """Writes a private key to `path` and its public key beside it, as `path`.pub."""
    subprocess.run(["ssh-keygen", "-q", "-t", key_type, "-N", "", "-f", path], check=True)
    return path
