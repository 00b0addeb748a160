"""Runs `tinct` on a pseudo-terminal, as a person would."""

import os
import pty
import re
import select
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from support import eventually
from support.agent import TINCT


class Terminal:
    def __init__(self, process: subprocess.Popen[bytes], screen: int) -> None:
        self.process = process
        self._screen = screen
        self._output = b""

    def type(self, text: str) -> None:
        os.write(self._screen, text.encode())

    def expect(self, pattern: str) -> re.Match[str]:
        """Searches all that was shown so far, and waits for more until it is found."""

        def shown() -> re.Match[str] | None:
            with suppress(OSError):
                while select.select([self._screen], [], [], 0)[0]:
                    self._output += os.read(self._screen, 1 << 16)
            return re.search(pattern, self._output.decode(errors="replace"))

        return eventually(shown, timeout=60)


@contextmanager
def on_terminal(*args: str | Path) -> Iterator[Terminal]:
    ours, theirs = pty.openpty()
    env = {**os.environ, "TERM": "xterm"}
    process = subprocess.Popen([TINCT, *args], stdin=theirs, stdout=theirs, stderr=theirs, env=env)
    os.close(theirs)
    try:
        yield Terminal(process, ours)
    finally:
        process.kill()
        process.wait()
        os.close(ours)
