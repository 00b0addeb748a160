"""Configuration and state of tinct-forwarding, and what the data plane does to a policy's state."""

from support import eventually
from support.config import SR, TAILEND, node
from support.netconf import Session

NS = "urn:tinct:yang:forwarding"
FORWARDING = f'<forwarding xmlns="{NS}"/>'


def forwarding(*entries: str, **leaves: object) -> str:
    return node("forwarding", *entries, xmlns=NS, **leaves)


def steering(prefix: str, color: int, endpoint: str | None = TAILEND, **leaves: object) -> str:
    return node("steering", prefix=prefix, color=color, endpoint=endpoint, **leaves)


def await_routes(session: Session, expected: str, path: str = "steering/state") -> None:
    """Waits until there are such routes, and all have this status or this reason."""

    def all_as_expected() -> bool:
        routes = session.get(FORWARDING).findall(f"forwarding/{path}")
        assert {it.findtext("reason") or it.findtext("status") for it in routes} == {expected}
        return True

    eventually(all_as_expected)


def await_paths(session: Session, *expected: str) -> None:
    """Waits until the candidate paths, in order, have these states or forwarding errors."""

    def as_expected() -> bool:
        paths = session.get(SR).findall("segment-routing/policies/policy/state/candidate-path")
        found = [
            it.findtext("forwarding-error") or it.findtext("operational-state") for it in paths
        ]
        assert found == list(expected)
        return True

    eventually(as_expected)
