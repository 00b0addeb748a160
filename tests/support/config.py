"""Builds configuration and subtree filters as XML text.

A keyword argument is a leaf: `admin_state="down"` gives `<admin-state>down</admin-state>`. A list
gives a leaf-list, a dict a container, and None nothing. Positional strings are XML to put inside.

    session.edit(pcep(peer("127.0.0.1", port=4189)), tunnels(tunnel("a", color=100)))
"""

from xml.sax.saxutils import escape

PCEP_NS = "urn:tinct:yang:pcep"
TE_NS = "urn:tinct:yang:te"
SR_NS = "urn:tinct:yang:sr-policy"
NACM_NS = "urn:ietf:params:xml:ns:yang:ietf-netconf-acm"

HEADEND = "192.0.2.1"
TAILEND = "192.0.2.9"

# Filters for all of a module.
PCEP = f'<pcep xmlns="{PCEP_NS}"/>'
TE = f'<te xmlns="{TE_NS}"/>'
SR = f'<segment-routing xmlns="{SR_NS}"/>'


def node(tag: str, /, *children: str, **leaves: object) -> str:
    """An element. `xmlns` and `operation` (as in nc:operation) become attributes."""
    named = {"xmlns": leaves.pop("xmlns", None), "nc:operation": leaves.pop("operation", None)}
    attributes = "".join(f' {name}="{value}"' for name, value in named.items() if value)
    content = "".join(_leaf(name.replace("_", "-"), value) for name, value in leaves.items())
    return f"<{tag}{attributes}>{content}{''.join(children)}</{tag}>"


def pcep(*peers: str, addr: object = HEADEND, **leaves: object) -> str:
    """The entity. Pass `addr=None` to leave its address alone."""
    children = [node("peers", *peers)] if peers else []
    return node("pcep", node("entity", *children, addr=addr, **leaves), xmlns=PCEP_NS)


def peer(addr: str = "127.0.0.1", *children: str, **leaves: object) -> str:
    return node("peer", *children, addr=addr, **leaves)


def color_switch(on: bool) -> str:
    return pcep(addr=None, capabilities={"color": on})


def tunnels(*entries: str) -> str:
    return node("te", node("tunnels", *entries), xmlns=TE_NS)


def tunnel(name: str, *paths: str, destination: str | None = TAILEND, **leaves: object) -> str:
    return node("tunnel", *paths, name=name, destination=destination, **leaves)


def path(name: str, *hops: str, **leaves: object) -> str:
    """A tunnel's path through the addresses `hops`."""
    entries = (node("hop", index=index, address=hop) for index, hop in enumerate(hops, 1))
    return node("path", *entries, name=name, **leaves)


def segment_lists(*entries: str) -> str:
    return node("segment-routing", node("segment-lists", *entries), xmlns=SR_NS)


def segment_list(name: str, *segments: int | str, **leaves: object) -> str:
    """A number is an MPLS label, a string an SRv6 SID."""
    entries = (
        node("segment", _leaf("mpls-label" if isinstance(sid, int) else "srv6-sid", sid), index=at)
        for at, sid in enumerate(segments, 1)
    )
    return node("segment-list", *entries, name=name, **leaves)


def policies(*entries: str) -> str:
    return node("segment-routing", node("policies", *entries), xmlns=SR_NS)


def policy(color: int, *candidate_paths: str, endpoint: str = TAILEND, **leaves: object) -> str:
    return node("policy", *candidate_paths, color=color, endpoint=endpoint, **leaves)


def candidate_path(discriminator: int, *list_names: str, **leaves: object) -> str:
    """An explicit path over the named segment lists; for a dynamic one pass `dynamic={}`."""
    entries = (node("segment-list", name=name) for name in list_names)
    return node("candidate-path", *entries, discriminator=discriminator, **leaves)


def nacm(*children: str, **leaves: object) -> str:
    return node("nacm", *children, xmlns=NACM_NS, **leaves)


def _leaf(tag: str, value: object) -> str:
    match value:
        case None:
            return ""
        case dict():
            return node(tag, **value)
        case list() | tuple():
            return "".join(_leaf(tag, item) for item in value)
        case bool():
            return f"<{tag}>{str(value).lower()}</{tag}>"
        case _:
            text = escape(str(value), {"\r": "&#13;"})
            return f"<{tag}>{text}</{tag}>"
