from dataclasses import MISSING, dataclass, replace
from typing import ClassVar

import pytest

from orbline import pf, settings
from orbline.errors import OrblineError
from orbline.services.repeaters.settings import RepeaterSettings
from orbline.settings import setting


@dataclass(frozen=True)
class Band:
    short_s: float = setting(1.0, "Short window.", unit="s", min=0.01, max=600, key="sta_twin")
    lta_twin: float = setting(10.0, "Long window.")

    def __post_init__(self):
        if self.short_s >= self.lta_twin:
            raise ValueError("sta_twin must be shorter than lta_twin")


@dataclass(frozen=True)
class Detect:
    count: int = setting(3, "", min=1)
    on: bool = setting(False, "")
    average: str = setting("rms", "", choices=("rms", "filter"))
    limit: float | None = setting(5.0, "")
    ring: int = setting(1024, "", parse=settings.size)
    keep: float = setting(60.0, "", parse=settings.duration)
    reject: tuple[str, ...] = setting((), "", parse=settings.patterns)
    names: tuple[str, ...] = setting(("a",), "")
    env: dict[str, str] = setting({"A": "1"}, "")
    usual: Band = setting(Band(2.0, 20.0), "")
    bands: tuple[Band, ...] = setting((Band(),), "")
    named: dict[str, Band] = setting({}, "")
    IGNORED: ClassVar[dict[str, str]] = {"maxfuturetime": "not needed"}


def read(text, cls=Detect, **options):
    return settings.read(cls, pf.parse(text, "x.pf"), **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", {}),
        ("count 010\non Y\naverage FILTER\nlimit", {"count": 10, "on": True, "average": "filter", "limit": None}),
        ("ring 1.5M\nkeep 1:30", {"ring": 3 << 19, "keep": 5400.0}),
        ("keep 2d\nreject .*Z", {"keep": 172800.0, "reject": (".*Z",)}),
        ("names &Tbl{\nx y\nz\n}", {"names": ("x y", "z")}),
        ("names &Arr{\nx\nz\n}", {"names": ("x", "z")}),
        ("names x\nenv &Arr{\nB 2\n}", {"names": ("x",), "env": {"B": "2"}}),
        ("names\nenv\nbands", {"names": (), "env": {}, "bands": ()}),
        ("usual &Arr{\nsta_twin 3\n}", {"usual": Band(3.0, 20.0)}),
        ("bands &Tbl{\n&Arr{\nsta_twin 3\n}\n}", {"bands": (Band(3.0),)}),
        ("named &Arr{\nP &Arr{\nlta_twin 4\n}\n}", {"named": {"P": Band(1.0, 4.0)}}),
    ],
)
def test_values_take_their_declared_types(text, expected):
    assert read(text) == replace(Detect(), **expected)


def test_plain_dicts_base_and_skip(caplog):
    mapping = {"on": True, "limit": None, "usual": {"lta_twin": 30}, "count": "mine", "other": 1}
    found = settings.read(Detect, mapping, base=Detect(count=7), skip=("count", "other"))
    assert found == Detect(count=7, on=True, limit=None, usual=Band(2.0, 30.0))
    assert not caplog.records


def test_results_hold_only_built_in_types_and_share_no_defaults():
    assert type(read("names x").names[0]) is str
    assert Detect().env is not Detect().env


def test_only_unknown_keys_are_warned_of(caplog):
    read("maxfuturetime 1\npf_revision_time 2\nmine 4\ncount &mine\nusual &Arr{\n  sta_twim 2\n}")
    assert caplog.messages == ["x.pf:6: unknown key sta_twim is ignored; the nearest known key is sta_twin"]


def test_a_key_outside_its_arr_is_told_where_it_belongs(caplog):
    settings.read(RepeaterSettings, {"sta": "1"})
    assert "it belongs within an &Arr, as trigger{sta}" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("count 2.5", "2: count: '2.5' is not a whole number"),
        ("count 0", r"2: count: 0 is out of range \(at least 1\)"),
        ("count", "2: count: needs a number"),
        ("limit nan", "2: limit: 'nan' is not a number"),
        ("limit 1,500", "2: .*decimals or thousands"),
        ("on maybe", "2: .*neither yes nor no"),
        ("average mean", "2: .*not one of rms, filter"),
        ("average &Tbl{}", "2: .*not a container"),
        ("ring big", "2: ring: .*512M"),
        ("keep -1", "2: keep: .*not a duration"),
        ("reject &Tbl{\n(\n}", "2: reject: .*not a regular expression"),
        ("usual 1", "2: usual must be an &Arr"),
        ("bands &Arr{\nsta_twin 1\n}", "2: bands must be a &Tbl"),
        ("bands &Tbl{\n&Arr{\nsta_twin 601\n}\n}", r"4: sta_twin: 601 is out of range \(0.01 to 600 s\)"),
        ("bands &Tbl{\n&Arr{\nsta_twin 11\n}\n}", "3: sta_twin must be shorter"),
    ],
)
def test_bad_values_are_located(text, message):
    with pytest.raises(OrblineError, match=f"^x.pf:{message}"):
        read("\n" + text)


def test_a_contradiction_at_the_top_points_at_its_key():
    with pytest.raises(OrblineError, match=r"^x\.pf:3: sta_twin must"):
        read("\n\nlta_twin 0.5", Band)


def test_a_required_setting():
    @dataclass(frozen=True)
    class Task:
        command: str = setting(MISSING, "")

    with pytest.raises(OrblineError, match="command is missing"):
        read("", Task)


def test_the_description_gives_defaults_that_read_back():
    rows = {row.key: row for row in settings.describe(Detect)}
    assert rows["usual{sta_twin}"] == ("usual{sta_twin}", "number", "2.0", "s", "0.01 to 600", "Short window.")
    assert {"bands[]{lta_twin}", "named{*}{lta_twin}"} < set(rows)
    assert read("\n".join(f"{key} {row.default}" for key, row in rows.items() if "{" not in key)) == Detect()
