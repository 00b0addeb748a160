"""Fixtures for tests of the real binary: target/debug/tinct, or the one that TINCT names."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pytest

pytest.register_assert_rewrite("support")

from support.agent import Agent  # noqa: E402
from support.netconf import RpcError, Session  # noqa: E402
from support.pce import Pce  # noqa: E402


@pytest.fixture
def new_agent(tmp_path: Path) -> Iterator[Agent]:
    """An agent that has not been started yet. Its log is shown if the test fails."""
    agent = Agent(tmp_path)
    try:
        yield agent
        agent.close()
    finally:
        print(agent.log[-20_000:], file=sys.stderr)


@pytest.fixture
def agent(new_agent: Agent) -> Agent:
    """A running agent with an empty configuration."""
    return new_agent.start()


@pytest.fixture
def session(agent: Agent) -> Session:
    """An admin's session with `agent`, over SSH."""
    return agent.ssh()


@pytest.fixture
def pce() -> Iterator[Pce]:
    """A scripted PCE that listens on loopback."""
    with Pce() as listening:
        yield listening


@pytest.fixture(scope="module")
def common_agent(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Agent]:
    """One running agent for all tests of a file. They reach it through `nc`."""
    agent = Agent(tmp_path_factory.mktemp("agent")).start()
    yield agent
    agent.close()


@pytest.fixture
def nc(common_agent: Agent) -> Session:
    """The only session of `common_agent`, whose configuration is empty."""
    session = common_agent.local()
    for other in session.get("<netconf-state><sessions/></netconf-state>").iter("session-id"):
        # Refused for this session, and for one that has ended meanwhile.
        with suppress(RpcError):
            session.rpc(f"<kill-session><session-id>{other.text}</session-id></kill-session>")
    session.rpc("<discard-changes/>")
    session.edit(parameters="<default-operation>replace</default-operation>")
    return session
