"""Validates replies with yangson, which shares no code with libyang."""

import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pytest
from yangson import DataModel
from yangson.datatype import IdentityrefType
from yangson.enumerations import ContentType
from yangson.exceptions import MissingModuleNamespace
from yangson.xmlparser import XMLParser

from support.config import node
from support.netconf import Session

LIBRARY_NS = "urn:ietf:params:xml:ns:yang:ietf-yang-library"
MONITORING_NS = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"


def ietf_folder() -> Path:
    """Where ietf-te, ietf-sr-policy, ietf-pcep and their imports are. Skips the test if unset."""
    if not (folder := os.environ.get("TINCT_TEST_YANG_DIR")):
        pytest.skip("TINCT_TEST_YANG_DIR names no folder of modules: see docs/standard-views.md")
    return Path(folder).resolve()


def library(session: Session) -> dict[str, dict[str, Any]]:
    """The entries of the YANG library by name, in the JSON form of RFC 7895."""
    leaves = ["name", "revision", "namespace", "conformance-type"]
    return {
        entry.findtext("name", ""): {
            **{leaf: entry.findtext(leaf) for leaf in leaves},
            "feature": [feature.text for feature in entry.findall("feature")],
            "deviation": [
                {leaf.tag: leaf.text for leaf in by} for by in entry.findall("deviation")
            ],
        }
        for entry in session.get(node("modules-state", xmlns=LIBRARY_NS)).iter("module")
    }


def get_schema(session: Session, name: str) -> str:
    return session.rpc(node("get-schema", identifier=name, xmlns=MONITORING_NS)).findtext(
        "data", ""
    )


def data_model(session: Session, folder: Path, implemented: Collection[str]) -> Any:
    """What a manager makes of the library and get-schema, if it uses only some of the modules."""
    modules = library(session)
    for name, entry in modules.items():
        (folder / f"{name}@{entry['revision']}.yang").write_text(get_schema(session, name))
        entry["conformance-type"] = "implement" if name in implemented else "import"
    state = {"module-set-id": "", "module": list(modules.values())}
    return DataModel(json.dumps({"ietf-yang-library:modules-state": state}), [str(folder)])


def validated(model: Any, session: Session, subtree: str) -> Any:
    """The instance tree of a <get>, whose types and constraints must all hold."""
    session.send(f'<get><filter type="subtree">{subtree}</filter></get>')
    with patch.object(IdentityrefType, "from_xml", _identity_or_none):
        instance = model.from_xml(XMLParser(session.read().decode()).root[0])
    instance.validate(ctype=ContentType.all)
    return instance


def _identity_or_none(self: Any, element: Any, read: Any = IdentityrefType.from_xml) -> Any:
    """In a union, yangson takes `2001:db8::1/128` for an identity and never tries the next type."""
    try:
        return read(self, element)
    except MissingModuleNamespace:
        return None
