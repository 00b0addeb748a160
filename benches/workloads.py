"""The configurations that the benchmark loads, and the requests that it makes on them."""

from collections.abc import Callable
from dataclasses import dataclass

from support import config
from support.config import SR_NS, TE_NS

HOPS = ("192.0.2.2", "192.0.2.3", config.TAILEND)


@dataclass(frozen=True)
class Workload:
    entries: Callable[[range], str]
    """The configuration of these entries."""
    one: Callable[[int, str], str]
    """An edit of one entry, or with no content a filter for it."""
    change: str
    """The leaf that a small edit sets."""
    xpath: Callable[[int], str]
    everything: str
    names_and_colors: str


def endpoint(number: int) -> str:
    return f"198.18.{number >> 8 & 255}.{number & 255}"


def tunnels(numbers: range) -> str:
    path = config.path("p", *HOPS, role="working")
    entry = config.tunnel("t{0}", path, destination="{1}", color="{0}", delegate=True)
    return config.tunnels("".join(entry.format(n, endpoint(n)) for n in numbers))


def policies(numbers: range) -> str:
    """Each with a segment list of its own."""
    segments = config.segment_list("l{0}", 16002, 16003, 16009)
    policy = config.node("policy", config.candidate_path(1, "l{0}"), color="{1}", endpoint="{2}")
    lists = config.node("segment-lists", "".join(segments.format(n) for n in numbers))
    entries = config.node(
        "policies", "".join(policy.format(n, n + 1, endpoint(n)) for n in numbers)
    )
    return config.node("segment-routing", lists, entries, xmlns=SR_NS)


def one_policy(number: int, content: str) -> str:
    path = content and config.node("candidate-path", content, discriminator=1)
    return config.policies(config.policy(number + 1, path, endpoint=endpoint(number)))


TUNNELS = Workload(
    entries=tunnels,
    one=lambda n, content: config.tunnels(config.tunnel(f"t{n}", content, destination=None)),
    change="color",
    xpath=lambda n: f'xmlns:t="{TE_NS}" select="/t:te/t:tunnels/t:tunnel[t:name=\'t{n}\']"',
    everything=config.TE,
    names_and_colors=config.tunnels("<tunnel><name/><color/></tunnel>"),
)

POLICIES = Workload(
    entries=policies,
    one=one_policy,
    change="preference",
    xpath=lambda n: (
        f'xmlns:s="{SR_NS}" select="/s:segment-routing/s:policies'
        f"/s:policy[s:color={n + 1}][s:endpoint='{endpoint(n)}']\""
    ),
    everything=config.SR,
    names_and_colors=config.policies("<policy><color/><name/></policy>"),
)


def access_rules(user: str) -> str:
    """Rules that the server has to look at for every entry before the last lets the user in."""

    def rule(name: str, action: str, path: str) -> str:
        leaf = f'<path xmlns:t="{TE_NS}" xmlns:s="{SR_NS}">{path}</path>'
        return config.node("rule", leaf, name=name, action=action)

    rules = [rule(f"t{n}", "deny", f"/t:te/t:tunnels/t:tunnel[t:name='x{n}']") for n in range(10)]
    rules.append(rule("notes", "deny", "/s:segment-routing/s:policies/s:policy/s:description"))
    rules += [rule("te", "permit", "/t:te"), rule("sr", "permit", "/s:segment-routing")]
    group = config.node("groups", config.node("group", name="operators", user_name=user))
    return config.nacm(group, config.node("rule-list", *rules, name="all", group="operators"))
