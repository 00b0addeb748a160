"""What the tests of the real binary share."""

import socket
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def eventually(probe: Callable[[], T | None], timeout: float = 10) -> T:
    """Calls `probe` until it returns something true without failing an assertion."""
    deadline = time.monotonic() + timeout
    while True:
        expired = time.monotonic() > deadline
        try:
            if result := probe():
                return result
        except AssertionError:
            if expired:
                raise
        assert not expired, f"still {result!r} after {timeout} s"
        time.sleep(0.01)


def free_port() -> int:
    """A loopback port on which nothing listens just now."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
