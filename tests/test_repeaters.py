"""The repeaters' engine, on simulated recordings."""

import numpy as np
import pytest
import sqlalchemy as sa
from repeater_support import RATE_HZ, SECONDS, at, engine_of, everywhere, fates, quake, recording, scan
from scipy import signal
from sklearn.cluster import compute_optics_graph

from orbline import db
from orbline.errors import OrblineError
from orbline.rundir import RunDir
from orbline.services.repeaters import operate
from orbline.services.repeaters.engine import GAPS
from orbline.services.repeaters.ledger import Ledger, open_ledger
from orbline.services.repeaters.optics import core_of, optics
from orbline.services.repeaters.portrait import portray
from orbline.services.repeaters.reading import find_family, read_families, read_records, read_triggers
from orbline.services.repeaters.sensors import Sensors
from orbline.services.repeaters.settings import Junk, Orphans, RepeaterSettings
from orbline.stations import Stations

A, B, C = quake(1), quake(2), quake(3)


@pytest.fixture(scope="module")
def lite(tmp_path_factory):
    return db.open_database(RunDir.create(tmp_path_factory.mktemp("repeaters")))


@pytest.fixture
def database(lite):
    operate.clear_families(lite)
    return lite


def blend(share):
    return share**0.5 * A + (1 - share) ** 0.5 * B


@pytest.mark.parametrize("stations", [1, 2, 4])
def test_repeats_of_any_size_make_families_from_one_station_up(database, stations):
    signals = {30: A, 60: B, 90.13: 30 * A, 120: C, 150: B / 3, 180: A / 2}
    scan(database, recording(signals, stations=stations))
    assert fates(database) == {30: 1, 60: 2, 90: 1, 120: "orphan", 150: 2, 180: 1}
    first = read_triggers(database, family_id=1)
    lined_up = [
        (each.time_ns - at(true_s)) / 1e9 + each.offset_s for each, true_s in zip(first, (30, 90.13, 180), strict=True)
    ]
    assert np.ptp(lined_up) < 0.003
    with open_ledger(database) as ledger:
        pairs = list(ledger.pairs([each.time_ns for each in first]))
    assert len(pairs) == 3 and all(cc > 0.9 for _, _, cc in pairs)


def test_a_link_merges_families_and_a_removed_one_keeps_its_look_alikes_out(database_url, tmp_path):
    database = db.open_database(RunDir.create(tmp_path), database_url)
    late = np.pad(blend(0.5), ((0, 0), (7, 0)))
    packets = recording(
        {30: blend(0.97), 60: blend(0.97), 90: blend(0.03), 120: blend(0.03), 150: late, 180: A, 210: A}
    )
    engine = scan(database, packets, end_s=140)
    assert fates(database) == {30: 1, 60: 1, 90: 2, 120: 2}
    engine.scan(at(140), at(170))
    assert set(fates(database).values()) == {1}
    family = find_family(database, 2)
    assert (family.family_id, family.members) == (1, 5) and read_families(database) == [family]
    assert min(view.cc.min() for view in portray(database, family).views.values()) > 0.7

    assert operate.remove_families(database, [2]) == [1]
    engine.scan(at(170), at(200))
    assert fates(database)[180] == "excluded" and find_family(database, 1).members == 5
    operate.restore_families(database, [1])
    engine.scan(at(200), at(230))
    assert set(fates(database).values()) == {1} and find_family(database, 1).members == 7
    with pytest.raises(OrblineError, match="no family 3"):
        operate.remove_families(database, [1, 3])
    assert not find_family(database, 1).removed
    database.dispose()


def test_a_member_is_found_when_the_core_only_nearly_matches(database):
    packets = recording({30: A, 60: A, 90: A, 120: blend(0.7), 150: blend(0.33)})
    scan(database, packets, near_margin=0)
    assert fates(database)[150] == "orphan"
    operate.clear_families(database)
    scan(database, packets)
    assert fates(database)[150] == 1 and find_family(database, 1).members == 5


def test_later_phases_make_no_family_but_stand_in_for_a_missed_first_one(database):
    signals = {30: A, 40: B, 70: A, 80: B, 120: B, 150: A, 160: B, 200: C, 210: 3 * quake(4), 240: C, 250: quake(4)}
    scan(database, recording(signals))
    later = dict.fromkeys((40, 80, 160), "later phase")
    assert fates(database) == {30: 1, 70: 1, 120: 1, 150: 1, 200: 3, 210: 4, 240: 3, 250: 4} | later
    assert [family.members for family in read_families(database)] == [4, 2, 2]
    assert find_family(database, 2).family_id == 1 and len(portray(database, find_family(database, 1)).records) == 3


def through_seismometer(current):
    return signal.lfilter(*signal.bilinear([1, 0], [1, 8.8, 39.5], RATE_HZ), current)


@pytest.mark.parametrize(
    ("reason", "shape"),
    [
        ("spike", 3000 * np.array([0.3, 0.8, 1, 1, 0.9, 0.7, 0.2])),
        ("calibration pulse", 1e5 * through_seismometer(SECONDS < 4)),
        ("calibration pulse", 1e5 * through_seismometer(SECONDS < 0.6)),
        ("tone", 1000 * np.sin(2 * np.pi * 4 * SECONDS)),
        ("tone", 1000 * np.sin(2 * np.pi * 3 * SECONDS) * np.exp(-SECONDS)),
    ],
)
@pytest.mark.parametrize("stations", [1, 4])
def test_what_instruments_make_is_kept_out_of_families(database, reason, shape, stations):
    junk = everywhere(shape)
    scan(database, recording({30: junk, 60: junk}, stations=stations))
    assert list(fates(database).values()) == [reason, reason]


def test_crosstalk_and_teleseisms_are_rejected_and_the_newest_keep_their_waveforms(database):
    distant = 300 * signal.sosfilt(signal.butter(8, 1.5, fs=RATE_HZ, output="sos"), np.pad(A, ((0, 0), (0, 900))))
    scan(database, recording({30: everywhere(A[0]), 60: distant, 100: distant}), junk=Junk(kept=1))
    assert list(fates(database).values()) == ["crosstalk", "teleseism", "teleseism"]
    times_ns = [each.time_ns for each in read_triggers(database)]
    assert list(read_records(database, times_ns)) == times_ns[-1:]


def test_a_pulse_on_one_station_costs_an_earthquake_only_that_station(database):
    spoilt = A.copy()
    spoilt[1] += 1e7 * through_seismometer(np.arange(A.shape[1]) > 200)
    scan(database, recording({30: A, 60: spoilt}))
    assert list(fates(database).values()) == [1, 1]
    (record,) = read_records(database, [read_triggers(database)[1].time_ns]).values()
    assert sorted(record.rows) == ["XX.S0", "XX.S2", "XX.S3"]


def test_weak_orphans_expire_first_and_are_not_made_again(database):
    packets = recording({30: A, 60: B / 6, 150: A, 180: B})
    lives = Orphans(0, 125 / 86400)
    scan(database, packets, orphans=lives)
    assert fates(database) == {30: 1, 60: "expired", 150: 1, 180: "orphan"}
    before = read_triggers(database)
    assert not scan(database, packets, orphans=lives).made and read_triggers(database) == before


def test_orphans_beyond_the_limit_expire(database):
    scan(database, recording({30: A, 60: B, 90: C}), orphans=Orphans(most=2))
    assert list(fates(database).values()) == ["expired", "orphan", "orphan"]


def test_any_cut_of_the_span_and_a_failed_commit_give_the_same(database, monkeypatch):
    packets = recording({30: A, 41: B, 70: A, 95: B, 110: C})
    scan(database, packets)
    whole = read_triggers(database)
    assert list(fates(database).values()) == [1, 2, 1, 2, "orphan"]
    operate.clear_families(database)
    engine = engine_of(database, packets)
    engine.scan(at(0), at(60))
    with monkeypatch.context() as patch, pytest.raises(OrblineError, match="disk is full"):

        def fail(*_, **__):
            raise sa.exc.OperationalError("", {}, Exception("disk is full"))

        patch.setattr(Ledger, "change_family", fail)
        engine.scan(at(60), at(80))
    for start_s in np.arange(60, 140, 4.99):
        engine.scan(at(start_s), at(start_s + 4.99))
    assert read_triggers(database) == whole


def test_a_gap_costs_a_station_or_is_counted(database):
    whole = recording({30: A, 60: A, 90: A})
    gaps_s = 92, 92, 92, 62
    cuts = ((packet, second * RATE_HZ) for packet, second in zip(whole, gaps_s, strict=True))
    packets = [part for packet, cut in cuts for part in (packet.part(0, cut), packet.part(cut + 50))]
    engine = scan(database, packets, end_s=120)
    assert fates(database) == {30: 1, 60: 1} and engine.dropped == {GAPS: 1}


def test_other_windows_than_the_stored_are_refused(database):
    packets = recording({30: A})
    scan(database, packets)
    with pytest.raises(OrblineError, match=r"cut with .* window 10 .* `orbline family clear`"):
        scan(database, packets, window=12)


def test_each_station_gives_its_best_vertical():
    channels = ["X.A..HNZ", "X.A..BHZ", "X.A..HHZ", "X.A..HHE", "X.B..HHN", "X.C..LHZ", "X.C..HDF", "X.D..EHZ"]
    chosen = Sensors(channels, Stations([]), RepeaterSettings(channels="X_[ABC]_.*"), 0).channels
    assert chosen == ["X.A..HHZ", "X.B..HHN"]


def test_optics_agrees_with_scikit_learn_and_the_core_is_in_the_densest_part():
    rng = np.random.default_rng(0)
    points = np.concatenate([rng.normal(0, 1, (25, 2)), rng.normal(9, 0.1, (8, 2))])
    distances = np.linalg.norm(points[:, None] - points, axis=2).round(9)
    others = {"max_eps": np.inf, "p": 2, "metric_params": None, "algorithm": "brute", "leaf_size": 30, "n_jobs": None}
    order, cores, reachability, _ = compute_optics_graph(distances, min_samples=5, metric="precomputed", **others)
    for ours, theirs in zip(optics(distances), (order, reachability, cores), strict=True):
        np.testing.assert_allclose(ours, theirs)
    assert core_of(distances) >= 25 and core_of(np.zeros((1, 1))) == 0
