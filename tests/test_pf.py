import io
import json
import re

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from orbline import pf
from orbline.errors import OrblineError
from orbline.pf import layers
from orbline.pf.yamlform import dump_yaml
from orbline.rundir import RunDir


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("PFPATH", "DATAPATH", "ANTELOPE", "ORBLINE_PF_ALLOW"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("filter  BW 0.8 4  # band\nalone\n", {"filter": "BW 0.8 4", "alone": ""}),
        ("a 1\na 2", {"a": "2"}),
        ('\'two words\' x\n"q" sta == "A"\nUAF:qc it\'s', {"two words": "x", "q": 'sta == "A"', "UAF:qc": "it's"}),
        (r"a \#F90 \\. \d \&b", {"a": r"#F90 \. \d &b"}),
        ("a one \\\n    two\nb c\\\\\nd", {"a": "one two", "b": "c\\", "d": ""}),
        ("t &Tbl{ # why\n a && b\n  # gone\n x{14}\n &Arr{\n k v\n }\n}", {"t": ["a && b", "x{14}", {"k": "v"}]}),
        ("a &Arr{ t &Tbl{ x } }\ne &Tbl{}\nz 1", {"a": {"t": ["x"]}, "e": [], "z": "1"}),
        ("t &Tbl{\nname &Tbl{\nx\n}\n}", {"t": [{"name": ["x"]}]}),
        ("l &Literal{\n # {a} &b \\#\n}\nb 1", {"l": " # {a} &b \\#\n", "b": "1"}),
        ("a &Literal[}]\nb &Literal<x>\nc &Literal`y'", {"a": "}", "b": "x", "c": "y"}),
        ("a 1\nb 2\nc 3\n&Undef{\n a c\n}\nc 4", {"b": "2", "c": "4"}),
    ],
)
def test_grammar(text, expected):
    assert pf.parse(text) == expected


def test_values_know_where_they_are():
    top = pf.parse("# head\nbands &Tbl{\n  &Arr{\n\n    filter &f\n  }\n}\nf BW", "x.pf")
    assert [top["bands"].where, top["bands"][0].where] == ["x.pf:2", "x.pf:3"]
    assert pf.lookup(top, "bands[0]{filter}").where == "x.pf:5"
    with pytest.raises(OrblineError, match=r"no bands\[1\]"):
        pf.lookup(top, "bands[1]")


def test_references_look_outwards():
    top = pf.parse(
        "green 32\nn 5\nin &Arr{\n green &green;1\n n 6\n x &n:&{n}0:&nobody n&&n\n y &{in{n}}\n}\n"
        "t &Tbl{\n green &green\n}\ncopy &t\nline go &t"
    )
    assert top["in"] == {"green": "32;1", "n": "6", "x": "6:60:&nobody n&&n", "y": "6"}
    assert (top["copy"], top["line"]) == (["green 32"], "go green 32")


def test_substitutions_from_outside(home, monkeypatch):
    (home / "data").mkdir()
    for name, text in {"site.pf": "net AZ\nt &Tbl{\n x\n}\nno &exec(false)", "data/b": "B\n", "data/a": "A"}.items():
        (home / name).write_text(text)
    monkeypatch.setenv("DATAPATH", "nowhere:data")
    monkeypatch.setenv("SOME", "&d")
    top = pf.parse(
        "d data\nr &ref(site.pf, net)_&ref(site,t[0])\ne &env(SOME)&env(NOT_SET)\nf &file(&d/b)\n"
        "g &datafile(a)\np &datafilename(a)\nt &Tbl{\n first\n &glob(&d/*)\n}"
    )
    assert [top[key] for key in "refgp"] == ["AZ_x", "&d", "B", "A", str(home / "data/a")]
    assert top["t"] == ["first", "data/a", "data/b"]


def test_exec_and_ask_must_be_switched_on(home, monkeypatch):
    text = "a &exec(echo ran >> log; (echo hi))\nb &a"
    with pytest.raises(OrblineError, match=r"<text>:1: &exec\(echo.*ORBLINE_PF_ALLOW=exec"):
        pf.parse(text)
    assert not (home / "log").exists()
    monkeypatch.setenv("ORBLINE_PF_ALLOW", "exec")
    assert pf.parse(text) == {"a": "hi", "b": "hi"}
    assert (home / "log").read_text() == "ran\n"
    with pytest.raises(OrblineError, match="exit status 3"):
        pf.parse("a &exec(exit 3)")
    with pytest.raises(OrblineError, match="ORBLINE_PF_ALLOW=ask"):
        pf.parse("a &ask(Password?)")
    monkeypatch.setattr("sys.stdin", io.StringIO("secret\n"))
    assert pf.parse("a &ask(Password?)", allow=["ask"]) == {"a": "secret"}


def doubling(template):
    return "a0 xxxxxxxx\n" + "".join(template.format(n + 1, n) for n in range(35))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a 1\nb &Arr{\nc 2", ":2: .*no closing }"),
        ("a {\n}", ":2: this } closes nothing"),
        ("a &Literal<\nx", ":1: .*no closing >"),
        ("a\n&Arr{\n}", ":2: .*needs a key"),
        ("a &env(X", ":1: .*no closing"),
        ("a &file(gone)", "needs the file gone"),
        ("a &ref(gone,k)", "no parameter file gone"),
        ("a &b\nb &a", "refers back to itself"),
        ("a x&a", "refers back to itself"),
        ("a &Arr{\nb &a\n}", "refers back to itself"),
        ("m &Arr{}\na x &m", "cannot be part of a line"),
        pytest.param("a &Arr{\n" * 5000, "nested more than", id="deep"),
        pytest.param("".join(f"a{n} &a{n + 1}\n" for n in range(5000)), "nested more than", id="chain"),
        pytest.param(doubling("a{0} &a{1}&a{1}\n"), "expand to more than", id="doubling text"),
        pytest.param(doubling("a{0} &Tbl{{\n&a{1}\n&a{1}\n}}\n"), "expand to more than", id="doubling tables"),
    ],
)
def test_mistakes_are_located(text, message):
    with pytest.raises(OrblineError, match=message):
        pf.parse(text)


def test_a_cycle_through_files_is_refused(home):
    (home / "a.pf").write_text("k &ref(b,k)")
    (home / "b.pf").write_text("k &ref(a,k)")
    with pytest.raises(OrblineError, match="refers back to itself"):
        pf.load("a")


def test_layers(home, monkeypatch):
    run = RunDir.create(home / "run")
    monkeypatch.setattr(layers, "SHIPPED", home / "shipped")
    for folder, text in {
        "shipped": "a 0\nb 0\nc 0\nd 0\ngone 0\nm &Arr{\n x 1\n}\nnever &exec(false)",
        "run": "b 1\nc 1\nd 1\nnever &a",
        "run/pf": "c 2\nd 2\nm &Arr{\n y 2\n}\n&Undef{ gone }",
        "run/site": "d 3",
        ".": "a here\nnever",
    }.items():
        (home / folder).mkdir(exist_ok=True)
        (home / folder / "x.pf").write_text(text)
    monkeypatch.setenv("PFPATH", "site")
    assert pf.load("x", run) == {"a": "0", "b": "1", "c": "2", "d": "3", "m": {"y": "2"}, "never": "0"}
    monkeypatch.setenv("PFPATH", "./pf:site:pf/")
    assert pf.load("x", run)["d"] == "2"
    assert pf.load("x")["a"] == "here"
    assert [pf.load("run/x.pf")[key] for key in "ad"] == ["0", "1"]
    for name in ("y", "elsewhere/x.pf"):
        with pytest.raises(OrblineError, match=f"no parameter file {name}"):
            pf.load(name, run)


def test_yaml_keeps_scalars_as_typed(home):
    (home / "x.pf").write_text("a old\nr &b")
    (home / "x.yaml").write_text("a: no\nb: 1:30\nc: 010\nd:\nm: &m {k: 1e3}\nt:\n  - <<: *m\n    on: 1.10\n")
    top = pf.load("x")
    assert top == dict(a="no", r="1:30", b="1:30", c="010", d="", m={"k": "1e3"}, t=[{"k": "1e3", "on": "1.10"}])  # noqa: C408
    assert top["t"][0]["on"].where == f"{home}/x.yaml:8"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: [", "x.yml:2: not valid YAML"),
        ("a 1", "x.yml:1: .*key: value"),
        ("a: &a [*a]", "contain themselves"),
        ("a: !HHZ", "put the value in quotes"),
        pytest.param(
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(35)), "expand", id="big"
        ),
    ],
)
def test_bad_yaml(home, text, message):
    (home / "x.yml").write_text(text)
    with pytest.raises(OrblineError, match=message):
        pf.load("x")


PIECES = [*"ab1 \t#\\&{}\"'ñ", "&a", "&Arr{", "&Literal", "&Undef{", "&env(", "&{a}", ")"]
KEYS = st.lists(st.sampled_from(PIECES), max_size=4).map("".join)
TEXTS = st.lists(st.sampled_from([*PIECES, "\n"]), max_size=7).map("".join)
VALUES = st.recursive(
    TEXTS, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=4), max_leaves=10
)


@settings(max_examples=200)
@given(st.dictionaries(KEYS, VALUES, max_size=4), KEYS, VALUES)
def test_what_is_written_reads_back(mapping, key, value):
    text = pf.dumps(mapping)
    assert pf.parse(text) == mapping
    assert pf.parse(pf.set_value(text, key, value)) == mapping | {key: value}


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*PIECES, "\n", "\n}\n", "a &Tbl{", "&ref(", "&Literal[", "]", "&b"]), max_size=14))
def test_any_text_is_read_or_refused_with_its_line(pieces):
    try:
        top = pf.parse("".join(pieces), "x.pf")
    except OrblineError as error:
        assert re.match(r"x\.pf:\d+: ", str(error))
    else:
        assert pf.plain(top) == top


@given(
    st.dictionaries(KEYS, VALUES, max_size=3),
    st.sampled_from(["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([(".pf", pf.dumps), (".yaml", dump_yaml)]),
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path_factory, mapping, encoding, ending, form):
    path = tmp_path_factory.getbasetemp() / f"saved{form[0]}"
    path.write_bytes(f"# 20\N{DEGREE SIGN}\n{form[1](mapping)}".replace("\n", ending).encode(encoding))
    assert pf.load(str(path)) == mapping


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.pf", "#" * (2 << 20) + "\n", "larger than the limit of 2 MiB"),
        ("x.pf", "a\n" * 501, "x.pf:501: .*limit of 500 entries"),
        ("x.pf", "a " + "&env(NONE)" * 9000, "x.pf:1: substitutions are too many"),
        ("x.yaml", "- a\n" * 501, "limit of 500 keys and values"),
        ("x.yaml", "a:\n" + "- " * 100_000, "x.yaml:2: .*nested more than 40 deep"),
    ],
    ids=["bytes", "entries", "functions", "yaml entries", "yaml depth"],
)
def test_input_past_a_limit_is_refused(home, monkeypatch, name, text, message):
    for module in ("syntax", "yamlform"):
        monkeypatch.setattr(f"orbline.pf.{module}.MAX_ENTRIES", 500)
    (home / name).write_text(text)
    with pytest.raises(OrblineError, match=message):
        pf.load(name)


def test_plain_values_are_written_as_text():
    written = pf.dumps({"a": True, "b": 0.5, "c": None, "d": (1, 2)})
    assert pf.parse(written) == {"a": "yes", "b": "0.5", "c": "", "d": ["1", "2"]}


def test_set_value_keeps_everything_else():
    text = "# top\nm &Arr{\n  a 1 # inner\n} # after\na    2    # why\nempty # unset\nx &exec(false)"
    assert pf.set_value(text, "a", 3) == text.replace("a    2", "a    3")
    assert pf.set_value(text, "empty", "y") == text.replace("empty", "empty y")
    assert pf.set_value(text, "m", ["z"]) == text.replace("&Arr{\n  a 1 # inner", "&Tbl{\n    z")
    assert pf.set_value(text, "new", False) == text + "\nnew no\n"


def test_real_files_parse_or_name_what_they_need(shared):
    paths = sorted((shared / "data/pf").glob("*/*.pf"))
    parsed = 0
    for path in paths:
        try:
            top = pf.parse(path.read_text(), path.name)
        except OrblineError as error:
            assert re.match(rf"{path.name}:\d+: &(ref|exec|datafile|datafilename)\(.+\): ", str(error))
        else:
            assert pf.parse(pf.dumps(top)) == top
            parsed += 1
    assert parsed >= 58
    assert pf.load(str(shared / "data/pf/contrib/cf.pf"))["escapes"][1].split() == [
        "green",
        "32",
        "01",
        "07",
        ":",
        "00",
        "32",
    ]


def test_echo(cli, home):
    (home / "x.pf").write_text("a no\nt &Tbl{\n &Arr{\n k &exec(echo 010)\n }\n}")
    assert "x.pf:4" in cli("pf", "echo", "x", ok=False).stderr
    expected = {"a": "no", "t": [{"k": "010"}]}
    assert json.loads(cli("pf", "echo", "x.pf", "--allow-exec", "--format", "json").stdout) == expected
    assert yaml.safe_load(cli("pf", "echo", "x", "--allow-exec", "--format", "yaml").stdout) == expected
    assert cli("pf", "echo", "x", "t[0]{k}", "--allow-exec").stdout == "t[0]{k} 010\n"


def test_check_reports_every_broken_file(cli, home):
    (home / "good.pf").write_text("a 1")
    assert cli("pf", "check", home).stdout == "1 file read, 0 errors\n"
    (home / "one.pf").write_text("a 1\n}")
    (home / "two.yaml").write_text("a: [")
    errors = cli("pf", "check", home, ok=False).stderr.splitlines()
    assert len(errors) == 2 and "one.pf:2" in errors[0] and "two.yaml:1" in errors[1]
