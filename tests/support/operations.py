"""Requests as XML text, and short views of replies."""

from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

from support.config import TE, TE_NS, node
from support.netconf import Session

IETF = "urn:ietf:params:xml:ns:yang:ietf-"
NMDA_NS = f"{IETF}netconf-nmda"


def lock(target: str, verb: str = "lock") -> str:
    return f"<{verb}><target><{target}/></target></{verb}>"


def unlock(target: str) -> str:
    return lock(target, "unlock")


def commit(**parameters: object) -> str:
    """Pass `confirmed=""` for a confirmed commit."""
    return node("commit", **parameters)


def kill_session(session: Session) -> str:
    return node("kill-session", session_id=session.id)


def copy_config(source: str, target: str) -> str:
    """`source` is XML."""
    return f"<copy-config><target><{target}/></target><source>{source}</source></copy-config>"


def get_config(*parameters: str, source: str = "running") -> str:
    return node("get-config", f"<source><{source}/></source>", *parameters)


def nmda(operation: str, datastore: str, *parameters: str, **leaves: object) -> str:
    """`get-data` or `edit-data`, inside which the prefixes `ds` and `or` are declared."""
    prefixes = f'xmlns:ds="{IETF}datastores" xmlns:or="{IETF}origin"'
    request = node(operation, *parameters, datastore=f"ds:{datastore}", **leaves)
    return request.replace(">", f' xmlns="{NMDA_NS}" {prefixes}>', 1)


def xpath(select: str) -> str:
    """A filter, in which the prefix `t` stands for tinct-te."""
    return f'<filter type="xpath" xmlns:t="{TE_NS}" select={quoteattr(select)}/>'


def with_defaults(mode: str) -> str:
    return f'<with-defaults xmlns="{IETF}netconf-with-defaults">{mode}</with-defaults>'


def raw(session: Session, operation: str) -> bytes:
    """The reply as it came."""
    session.send(operation)
    return session.read()


def colors(session: Session, source: str = "running") -> dict[str | None, str | None]:
    tunnels = session.get_config(TE, source).iter("tunnel")
    return {tunnel.findtext("name"): tunnel.findtext("color") for tunnel in tunnels}


def outline(element: Element | None) -> str:
    """The content of an element in few words: `te(tunnels(tunnel(name=a color=1)))`."""
    assert element is not None
    parts = (f"{it.tag}={it.text}" if it.text else f"{it.tag}({outline(it)})" for it in element)
    return " ".join(parts)
