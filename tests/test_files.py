"""`tinct edit`, `import`, `check` and `export`."""

import json
import subprocess
from xml.etree.ElementTree import tostring

import pytest

from support.agent import TINCT
from support.config import (
    TE_NS,
    candidate_path,
    nacm,
    node,
    pcep,
    peer,
    policies,
    policy,
    segment_list,
    segment_lists,
    tunnel,
    tunnels,
)
from support.netconf import NS
from support.terminal import on_terminal

XML = """\
<te xmlns="urn:tinct:yang:te">
  <tunnels>
    <tunnel>
      <name>Zürich</name>
      <color>100</color>
      <destination>192.0.2.9</destination>
    </tunnel>
  </tunnels>
</te>
<pcep xmlns="urn:tinct:yang:pcep"><entity><addr>192.0.2.1</addr></entity></pcep>
"""
JSON = """\
{
  "tinct-te:te": {"tunnels": {
    "tunnel": [{
      "name": "Zürich",
      "color": 100,
      "destination": "192.0.2.9"
    }]
  }},
  "tinct-pcep:pcep": {"entity": {"addr": ["192.0.2.1"]}}
}
"""


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{XML}'.encode(encoding)


SAME = {
    "bare": XML.encode(),
    "config": f'<config xmlns="{NS}">{XML}</config>'.encode(),
    "prefixed data": f'<n:data xmlns:n="{NS}">{XML}</n:data>'.encode(),
    "reply": f'<rpc-reply message-id="1"><data>{XML}</data></rpc-reply>]]>]]>'.encode(),
    "mark": XML.encode("utf-8-sig"),
    "UTF-16": declared("utf-16"),
    "UTF-16 without a mark": XML.encode("utf-16-be"),
    "UTF-32": XML.encode("utf-32"),
    "Latin-1": declared("iso-8859-1"),
    "converted since": b"\n" + declared("utf-16").decode("utf-16").encode(),
    "CRLF": XML.replace("\n", "\r\n").encode(),
    "CR": XML.replace("\n", "\r").encode(),
    "indented": XML.replace("Zürich", "\n\tZürich <!-- HQ -->\n").replace("100", " 100 ").encode(),
    "from a web page": XML.replace("  ", "\u00a0 ").encode(),
    "JSON": JSON.encode(),
    "JSON in UTF-16": JSON.replace("\n", "\r\n").encode("utf-16"),
    "JSON with comments": ("// lab\n" + JSON.replace('9"', '9", /* "end" */')).encode(),
    "JSON from RESTCONF": f'{{"ietf-restconf:data": {JSON}}}'.encode(),
    "JSON with a quoted number": JSON.replace("100", '"100"').encode(),
    "JSON with a float": JSON.replace("100", "100.0").encode(),
}

FAULTY = [
    (XML.replace("100", "red"), "line 5: /te/tunnels/tunnel[name='Zürich']/color: \"red\" is not"),
    (XML.replace("color", "colour"), "line 5: /te/tunnels/tunnel[name='Zürich']: There is no <col"),
    (XML.replace("Zürich", "\n\nx\n").replace("100", "-1"), "line 8: "),
    (XML.replace("Zürich", "x" * 121), "line 4: "),
    (XML.replace("</color>", "</color>\n<color>2</color>"), "This color is also on line 5"),
    (XML.replace("</tunnel>", "</tunnel><tunnel><name>Zürich</name></tunnel>"), "line 7: "),
    (XML.replace("<destination>192.0.2.9</destination>", ""), "line 3: "),
    (XML.replace("<color>100</color>", "<source>::1</source>"), "line 5: "),
    (XML.replace("</color>", "</colour>"), "line 5: The XML is not well-formed"),
    (XML.replace("Zürich", "R&D"), "line 4: The XML is not well-formed"),
    (XML.replace(f' xmlns="{TE_NS}"', ""), f'line 1: <te> needs xmlns="{TE_NS}"'),
    (XML + XML, "This tunnel is also on line 3"),
    (XML[:60], "line 3: <tunnel> is never closed"),
    (XML + "oops", "line 11: There is text outside"),
    (XML.encode("latin-1"), "line 4: This is not UTF-8"),
    ('<?xml version="1.0" encoding="latin1"?>' + XML, "declares latin1, but reads as UTF-8"),
    (JSON.replace("100", "1.5"), "line 5: /te/tunnels/tunnel[name='Zürich']/color: "),
    (JSON.replace("100", "null"), "line 5: color cannot be null"),
    (JSON.replace("100,", "100"), "line 6: The JSON is not valid"),
    (JSON.replace("color", "colour"), 'line 5: There is no "colour" here'),
    (JSON.replace("100,", '100, "color": 2,'), 'line 5: "color" is in this object twice'),
    (JSON.replace('"color": 100', '"source": "::1"'), "line 5: "),
    (JSON.replace("Zürich", r"a\nb").replace("100", "-1"), "line 5: "),
    (JSON.replace("Zürich", r"\u001b"), "line 4: name holds a character"),
    (JSON.replace('["192.0.2.1"]', '"192.0.2.1"'), "line 9: addr must be an array"),
    ("", "It is empty"),
    ("<!-- nothing -->", "It is empty"),
    ("<rpc-reply/>", "It is empty"),
    ("<rpc-reply>\n<rpc-error/></rpc-reply>", "line 2: This is an error reply"),
    ("<rpc-reply><ok/></rpc-reply>", "There is no <ok> here. Known are: nacm, pcep, te, segment"),
    ("\ntunnel gold", "line 2: This is neither XML nor JSON"),
]


def exported(agent):
    return json.loads(agent.run("export", "--json").stdout)


def names(agent):
    return [entry["name"] for entry in exported(agent)["tinct-te:te"]["tunnels"]["tunnel"]]


@pytest.mark.parametrize("command", ["edit", "import"])
def test_a_file_means_the_same_however_it_was_saved(agent, tmp_path, command):
    local, file = agent.local(), tmp_path / "saved"
    for form, content in SAME.items():
        local.rpc(
            "<copy-config><target><running/></target><source><config/></source></copy-config>"
        )
        file.write_bytes(content)
        agent.run(command, file)
        assert exported(agent) == json.loads(JSON), form


@pytest.mark.parametrize("command", ["check", "edit", "import"])
def test_a_fault_is_named_with_its_line_and_changes_nothing(agent, tmp_path, command):
    file = tmp_path / "faulty"
    agent.local().edit(tunnels(tunnel("before")))
    for content, message in FAULTY:
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        done = agent.run(command, file, check=False)
        assert (done.returncode, done.stdout) == (1, ""), message
        assert message in done.stderr and str(file) in done.stderr
    assert names(agent) == ["before"]


def test_a_fault_that_only_the_agent_can_find_has_its_line(agent):
    gone = tunnel('it\'s "gone"', destination=None, operation="delete")
    done = agent.run("edit", "-", stdin=tunnels("\n", tunnel("a"), "\n", gone), check=False)
    assert "standard input: line 3: " in done.stderr and "does not exist" in done.stderr
    dangling = policies("\n", policy(1, "\n", candidate_path(1, "missing")))
    assert "line 3: " in agent.run("edit", "-", stdin=dangling, check=False).stderr


def test_edit_merges_and_honours_operations(agent):
    agent.run("edit", "-", stdin=tunnels(*(tunnel(name, color=1) for name in "abcd")))
    changes = [
        tunnel("a", destination=None, operation="delete"),
        tunnel("b", operation="replace"),
        tunnel("c", destination=None, color=3),
    ]
    agent.run("edit", "-", stdin=tunnels(*changes))
    assert names(agent) == ["b", "c", "d"]
    delete = {"ietf-netconf:operation": "delete"}
    changes = [{"name": "b", "@": delete}, {"name": "d", "color": 1, "@color": delete}]
    agent.run("edit", "-", stdin=json.dumps({"tinct-te:te": {"tunnels": {"tunnel": changes}}}))
    left = exported(agent)["tinct-te:te"]["tunnels"]["tunnel"]
    assert [(entry["name"], entry.get("color")) for entry in left] == [("c", 3), ("d", None)]


def test_import_replaces_everything_and_keeps_all_of_a_container_opened_twice(agent):
    agent.local().edit(tunnels(tunnel("old")))
    both = segment_lists(segment_list("s", 16)) + policies(policy(1, candidate_path(1, "s")))
    assert "0 tunnels, 1 policy" in agent.run("import", "-", stdin=both).stdout
    (routing,) = exported(agent).values()
    assert set(routing) == {"segment-lists", "policies"}
    agent.run("import", "-", stdin="<config/>")
    assert exported(agent) == {}


@pytest.mark.parametrize("form", ["xml", "json"])
def test_export_then_import_changes_nothing(agent, form):
    awkward = ['it\'s "x"', " edge ", "\n  indented\n", "a\rb\r\n", "<&>]]>]]>", "\x9b\u202e", "\t"]
    path = f"<path xmlns:t=\"{TE_NS}\">/t:te/t:tunnels/t:tunnel[t:name='t:a']/t:color</path>"
    rules = [node("rule", path, name=name, action="deny") for name in ["z", "a"]]
    local = agent.local()
    local.edit(
        tunnels(*(tunnel(name, description=name, bandwidth=2**64 - 1) for name in awkward)),
        policies(policy(1, candidate_path(1, dynamic={}), description="")),
        pcep(peer(auth={"md5-key": " secret"}, admin_state="down")),
        nacm(node("rule-list", *rules, name="r", group=["*"])),
    )
    before = tostring(local.get_config())
    text = agent.run("export", "--format", form).stdout
    assert text.isascii()
    agent.run("check", "-", stdin=text)
    agent.run("import", "-", stdin="{}")
    agent.run("import", "-", stdin=text)
    assert tostring(local.get_config()) == before
    if form == "json":
        assert '"bandwidth": "18446744073709551615"' in text
        assert "\"/tinct-te:te/tunnels/tunnel[name='t:a']/color\"" in text


def test_export_reads_the_store_of_a_stopped_agent(agent):
    agent.run("import", "-", stdin=XML)
    running = agent.run("export").stdout
    agent.kill()
    assert agent.run("export").stdout == running
    assert "no agent is running" in agent.run("import", "-", stdin=XML, check=False).stderr


def test_check_needs_no_agent_and_export_makes_no_store(new_agent):
    assert "is valid: 0 PCEs, 1 tunnel" in new_agent.run("check", "-", stdin=JSON).stdout
    assert "there is no store" in new_agent.run("export", check=False).stderr
    assert not new_agent.state_dir.exists()


def test_a_lock_is_respected(agent):
    agent.local().rpc("<lock><target><running/></target></lock>")
    done = agent.run("import", "-", stdin=XML, check=False)
    assert done.returncode == 1 and "lock" in done.stderr


def test_a_long_import_shows_progress_and_a_closed_pipe_is_no_error(agent, tmp_path):
    file = tmp_path / "many.xml"
    file.write_text(tunnels(*(tunnel(f"t{n}") for n in range(5000))))
    with on_terminal("import", file, "--state-dir", agent.state_dir) as terminal:
        terminal.expect("(?s)committing 0 PCEs, 5000 tunnels.*is now the configuration")
    for command in [["export"], ["show", "tunnels"]]:
        command = [TINCT, *command, "--state-dir", agent.state_dir]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            process.stdout.readline()
            process.stdout.close()
            assert (process.stderr.read(), process.wait()) == (b"", 0)
