"""docs/conformance.md names only tests that exist."""

import re

from support.agent import REPOSITORY


def test_each_named_test_exists():
    page = (REPOSITORY / "docs/conformance.md").read_text()
    named = set(re.findall(r"`([\w.]+)::(\w{5,})`", page))
    assert len(named) > 30
    for place, name in named:
        if place.endswith(".py"):
            pattern = f"tests/{place}"
        else:
            pattern = "src/pcep/tests/*.rs" if place == "pcep" else f"src/pcc/tests/{place}.rs"
        sources = "".join(file.read_text() for file in REPOSITORY.glob(pattern))
        assert re.search(rf"\b(fn|def) {name}\(", sources), f"{place}::{name}"
