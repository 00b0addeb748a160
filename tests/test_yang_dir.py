"""Which modules `--yang-dir` loads, and what it says about those it cannot."""

import shutil

import pytest

from support import config, yang

VIEWS = ["ietf-te", "ietf-sr-policy", "ietf-pcep", "ietf-pcep-stats"]


@pytest.fixture
def folder(tmp_path):
    """A copy of the IETF's modules, with no revisions in the file names."""
    (tmp_path / "yang").mkdir()
    for file in yang.ietf_folder().glob("*.yang"):
        shutil.copyfile(file, tmp_path / "yang" / f"{file.stem.split('@')[0]}.yang")
    return tmp_path / "yang"


def change(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))


def refusal(agent, folder):
    done = agent.run("serve", "--listen", "127.0.0.1:0", "--yang-dir", folder, check=False)
    assert done.returncode == 1
    return done.stderr


@pytest.mark.parametrize(
    ("kept", "tops"),
    [
        ([], []),
        (["ietf-te"], ["te"]),
        (["ietf-sr-policy"], ["routing"]),
        (["ietf-pcep"], ["pcep"]),
        (["ietf-pcep", "ietf-pcep-stats"], ["pcep"]),
        (["ietf-te", "ietf-pcep"], ["te", "pcep"]),
    ],
    ids=str,
)
def test_whichever_modules_are_there_are_served(new_agent, folder, pce, kept, tops):
    for name in set(VIEWS) - set(kept):
        (folder / f"{name}.yang").unlink()
    session = new_agent.start("--yang-dir", str(folder)).local()
    session.edit(config.pcep(pce.peer()), config.tunnels(config.tunnel("a")))
    session.edit(config.policies(config.policy(1)))
    modules = yang.library(session)
    assert [name for name in VIEWS if name in modules] == kept
    for name in kept:
        assert modules[name]["conformance-type"] == "implement"
        assert f"tinct-{name}-deviations" in [by["name"] for by in modules[name]["deviation"]]
    for name in {"ietf-interfaces", "ietf-key-chain", "ietf-ospf", "ietf-network"} & set(modules):
        assert modules[name]["conformance-type"] == "import"
    names = [("te", "ietf-te"), ("routing", "ietf-routing"), ("pcep", "ietf-pcep")]
    views = (config.node(top, xmlns=f"urn:ietf:params:xml:ns:yang:{name}") for top, name in names)
    data = session.get("".join(views))
    assert [top.tag for top in data] == tops
    assert bool(data.findall(".//stats")) == ("ietf-pcep-stats" in kept)


def test_another_revision_is_served_if_it_fits(new_agent, folder):
    change(folder / "ietf-te.yang", "revision 2024-02-02", "revision 2030-01-01")
    (folder / "unrelated.yang").write_bytes(b"\xff")
    session = new_agent.start("--yang-dir", str(folder)).local()
    assert yang.library(session)["ietf-te"]["revision"] == "2030-01-01"


@pytest.mark.parametrize(
    ("missing", "works"),
    [("ietf-te-types", "2026-06-11"), ("ietf-keystore", "2024-10-10"), ("ietf-pcep", "2025-09-12")],
)
def test_a_missing_import_stops_the_start(new_agent, folder, missing, works):
    (folder / f"{missing}.yang").unlink()
    message = refusal(new_agent, folder)
    assert f".yang imports {missing}," in message and f"{missing}@{works}" in message


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("leaf color {", "leaf colour {", "no /ietf-te:te/tunnels/tunnel/color"),
        ("leaf color {", "leaf new { type empty; } leaf color {", "/te/tunnels/tunnel/new"),
        ("leaf alias {", "leaf nickname {", "alias"),
        ("enum ingress", "enum head", "cannot hold the value ingress"),
        ("leaf color {", "leaf color {{", "keyword"),
        ("module ietf-te {", "<html>", "is not the YANG module"),
        ("leaf color {", "\0", "is not the YANG module"),
    ],
)
def test_a_tree_that_does_not_fit_stops_the_start(new_agent, folder, old, new, cause):
    change(folder / "ietf-te.yang", old, new)
    message = refusal(new_agent, folder)
    assert f"{folder}/ietf-te.yang" in message and "ietf-te@2024-02-02" in message
    assert cause in message


def test_an_import_of_another_revision_is_named(new_agent, folder):
    change(folder / "ietf-sr-policy-types.yang", 'revision "2026-05-23"', 'revision "2030-01-01"')
    change(folder / "ietf-sr-policy-types.yang", "identity segment-type-B", "identity other")
    message = refusal(new_agent, folder)
    assert f"{folder}/ietf-sr-policy-types.yang (revision 2030-01-01)" in message
    assert "ietf-sr-policy-types@2026-05-23" in message


def test_a_folder_that_is_not_there_stops_the_start(new_agent, tmp_path):
    assert f"cannot read {tmp_path}/none" in refusal(new_agent, tmp_path / "none")
