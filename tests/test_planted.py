"""The scores of `make quality` for families must fall when the families are wrong."""

import pytest
from planted import Planted
from planted_scores import Found, by_time, differences, junk_figure, rand_index

from orbline.times import NS

KINDS = [("member", 1)] * 4 + [("member", 2)] * 4 + [("single", 0)] * 2 + [("step on all", 0)] * 2
TRUTH = [
    Planted(f"p{n}", kind, family, 10, {("XX.A", "P"): (30 * n + 2) * NS}, ()) for n, (kind, family) in enumerate(KINDS)
]
RIGHT = {each.event_id: 10 - each.family for each in TRUTH if each.family}


def test_the_right_families_score_one_under_any_ids():
    assert rand_index(TRUTH, Found(RIGHT)) == 1
    assert junk_figure("", TRUTH, Found(RIGHT)).passed


@pytest.mark.parametrize(
    "found",
    [
        pytest.param(Found({}), id="none"),
        pytest.param(Found(dict.fromkeys(RIGHT, 1)), id="merged"),
        pytest.param(Found(dict(list(RIGHT.items())[:4])), id="family missed"),
        pytest.param(Found(RIGHT | {"p8": 3, "p9": 3}), id="singles joined"),
        pytest.param(Found(RIGHT | {"p10": 3, "p11": 3}), id="pulses"),
        pytest.param(Found(RIGHT, [9, 9]), id="strays"),
    ],
)
def test_wrong_families_miss_the_floor(found):
    assert rand_index(TRUTH, found) < 0.95


def test_triggers_are_given_to_what_was_planted_once():
    found = by_time(TRUTH, [(1 * NS, 1), (10 * NS, 2), (52 * NS, 3), (322 * NS, 4)])
    assert found == Found({"p0": 1, "p10": 4}, [2, 3])
    assert not junk_figure("", TRUTH, found).passed


def test_a_true_differential_time_is_the_first_travel_time_less_the_second(tmp_path):
    files = {
        "ids.csv": "hypodd_id,event_id\n1,p0\n2,p1\n3,p4",
        "stations.csv": "label,station\nA,XX.A",
        "event.dat": "19700101 25 0 0 5 1 0 0 0 1\n19700101 00003000 0 0 5 1 0 0 0 2",
        "phase.dat": "# 1\nA 1.5 1 P\n# 2\nA 2.0 1 P",
        "dt.cc": "# 1 2 0.5\nA 0.375 1 P\n# 1 3 0.0\nA 0.1 1 P",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert list(differences(tmp_path, TRUTH)) == [(-0.125, -0.25, -0.5), None]
