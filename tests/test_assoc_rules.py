"""Antelope's rules in the associator, its settings, and the grid cache."""

import logging
from dataclasses import replace

import engines as e
import msgspec
import numpy as np
import pytest

from orbline import pf, settings
from orbline.errors import OrblineError
from orbline.services.assoc.engine import Associator
from orbline.services.assoc.fit import fit_grid
from orbline.services.assoc.settings import AssocSettings, GridRules, GridShapes, Relocation
from orbline.times import NS
from orbline.velocity import LayeredModel

STATIONS, EVENT = e.ring_of_stations(), e.quake(60)
PICKS = e.picks_of(STATIONS, [EVENT])
P_PICKS, S_PICKS = PICKS[::2], PICKS[1::2]
ANTELOPE = {"significance": False, "try_S": False, "cluster_twin": 1.0, "nsta_thresh": ((180.0, 4),)}


def found(picks, **rules):
    return e.associate(STATIONS, picks, **ANTELOPE | rules)


def phases(origin, defining=True):
    return "".join(sorted(arrival.phase for arrival in origin.arrivals if arrival.defining == defining))


def test_without_relocation_the_origin_is_the_best_node_with_antelopes_score():
    (origin,) = found(P_PICKS, relocate="no")
    residuals = np.array([arrival.residual_s for arrival in origin.arrivals])
    assert origin.depth_km in fit_grid(e.network_of(STATIONS).stations, e.MODEL)[0].depths
    assert abs(residuals.mean()) < 0.002
    assert origin.algorithm == f"grid({12 + 0.9 * (1 - residuals.var(ddof=1) / 0.25):.2f})"
    assert (origin.flags, origin.uncertainty, origin.significance) == (("depth_fixed",), None, None)
    assert e.error_km(origin, EVENT) < 2.5


def test_nsta_thresh_asks_for_more_stations_the_farther_they_are():
    table = ((0.2, 4), (180.0, 6))
    assert len(found(P_PICKS[:4], nsta_thresh=table)) == 1
    assert found(P_PICKS[-5:], nsta_thresh=((0.05, 4), (180.0, 6))) == []
    assert len(found(P_PICKS[-6:], nsta_thresh=((0.05, 4), (180.0, 6)))) == 1


def test_cluster_twin_decides_which_picks_belong():
    picks = [msgspec.structs.replace(P_PICKS[0], time_ns=P_PICKS[0].time_ns + 2 * NS), *P_PICKS[1:]]
    assert [phases(found(picks, cluster_twin=width)[0]) for width in (0.6, 3.0)] == ["P" * 11, "P" * 12]


@pytest.mark.parametrize("significance", [False, True])
def test_the_s_switches(significance):
    (none,) = found(PICKS, significance=significance, associate_S=False)
    (attached,) = found(PICKS, significance=significance, reprocess_S=False)
    (used,) = found(PICKS, significance=significance)
    assert (phases(none), phases(none, False)) == ("P" * 12, "")
    assert (phases(attached), phases(attached, False)) == ("P" * 12, "S" * 12)
    assert phases(used) == "P" * 12 + "S" * 12


def test_try_s_lets_s_picks_make_up_the_number():
    picks = P_PICKS[:3] + S_PICKS[:6]
    assert found(picks) == []
    assert phases(found(picks, try_S=True)[0]) == "PPPSSSSSS"


def test_sifters_choose_the_picks():
    assert found(PICKS, phase_sifter="t") == []
    assert found(PICKS, P_channel_sifter="BHZ") == []
    assert phases(found(PICKS, S_channel_sifter="..E")[0]) == "P" * 12


def test_vertical_s_lets_a_lone_vertical_give_s():
    network = e.network_of(STATIONS)
    network = replace(
        network, stations=type(network.stations)(x for x in network.stations.epochs if x.channel[-1] == "Z")
    )
    packets = e.with_progress(P_PICKS + [msgspec.structs.replace(p, channel=p.channel[:-1] + "Z") for p in S_PICKS])
    for allowed, expected in ((False, "P" * 12), (True, "P" * 12 + "S" * 12)):
        (origin,) = e.catalogue(e.associator(network, vertical_S=allowed).process(packets))
        assert phases(origin) == expected


def test_closest_stations_define_and_the_rest_are_attached():
    (origin,) = found(P_PICKS, closest_stations=7, nsta_thresh=((180.0, 6),))
    by_distance = sorted(origin.arrivals, key=lambda arrival: arrival.distance_km)
    defining = [arrival.defining for arrival in by_distance]
    assert (len(defining), sum(defining), defining[:5], defining[-3:]) == (12, 7, [True] * 5, [False] * 3)


def test_p_det_tmin_thins_a_stations_picks():
    both = e.picks_of(STATIONS, [EVENT, e.quake(66)], "P")
    assert (len(found(both)), len(found(both, P_det_tmin=10.0))) == (2, 1)


def test_depth_limits_hold():
    (origin,) = found(PICKS, relocate_params=Relocation(depth_floor=6.0))
    assert (origin.depth_km, origin.flags) == (6.0, ("depth_unconstrained",))
    (origin,) = found(PICKS, relocate_params=Relocation(7.0, 7.0))
    assert (origin.depth_km, origin.flags) == (7.0, ("depth_fixed",))


def test_an_event_on_the_edge_is_dropped_when_asked():
    picks = e.picks_of(STATIONS, [e.quake(60, 50.0)], "P")
    assert "outside_grid" in found(picks)[0].flags
    assert found(picks, drop_if_on_edge=True, nsta_thresh=((180.0, 10),)) == []


@pytest.mark.parametrize("significance", [False, True])
@pytest.mark.parametrize("winner", ["a", "b"])
def test_the_higher_priority_wins_between_grids(winner, significance):
    network = e.network_of(STATIONS)
    shape = fit_grid(network.stations, network.model)[0]
    rules = GridRules(**ANTELOPE | {"significance": significance}, P_channel_sifter="..Z", S_channel_sifter="..N")
    grids = {name: replace(rules, auth=name, priority=1 + (name == winner)) for name in "ab"}
    engine = Associator(AssocSettings(grid_params=grids), {"a": shape, "b": replace(shape, strike=45.0)}, network)
    (origin,) = e.catalogue(engine.process(e.with_progress(PICKS)))
    assert (origin.grid, origin.author) == (winner, winner)


def test_grids_are_cached_and_rebuilt_when_stations_or_model_change(tmp_path, caplog):
    network = e.network_of(STATIONS, cache=tmp_path)
    shape = fit_grid(network.stations, network.model)[0]

    def builds(network):
        caplog.clear()
        with caplog.at_level(logging.INFO, "orbline"):
            e.associator(network, shape=shape)
        return "building" in caplog.text

    assert [builds(network), builds(network)] == [True, False]
    assert builds(replace(network, model=LayeredModel((0.0,), (6.0,), (3.5,))))
    assert builds(e.network_of([replace(STATIONS[0], elevation_km=0.5), *STATIONS[1:]], cache=tmp_path))
    assert builds(network)
    (cached,) = tmp_path.iterdir()
    cached.write_bytes(cached.read_bytes()[:999])
    assert [builds(network), builds(network)] == [True, False]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nsta_thresh many", "number of stations"),
        ("phase_sifter (", "phase_sifter"),
        ("relocate no", "significance no"),
        ("cluster_twin -1", "out of range"),
    ],
)
def test_bad_rules_name_the_line(line, message):
    with pytest.raises(OrblineError, match=rf"mine.pf:\d.*{message}"):
        settings.read(AssocSettings, pf.parse(f"grid_params &Arr{{\nlocal &Arr{{\n{line}\n}}\n}}", "mine.pf"))


def test_a_network_too_wide_for_one_grid_names_the_stray_station():
    stray = replace(STATIONS[0], code="LOST", latitude=0.0, longitude=0.0)
    with pytest.raises(OrblineError, match=r"SY\.LOST"):
        fit_grid(e.network_of([*STATIONS, stray]).stations, e.MODEL)


def test_an_observatorys_own_files_load(shared):
    folder = shared / "data/pf/avo"
    rules = settings.load(AssocSettings, str(folder / "orbassoc_cwake.pf"))
    shapes = settings.load(GridShapes, str(folder / "ttgrid_cwake.pf")).grids
    assert rules.grid_params["FO_lo"].nsta_thresh == ((180.0, 4),)
    assert (shapes["LS_lo"].lonr, shapes["LS_lo"].depths[-1]) == (178.54, 40.0)
