"""Stacks, bases, moments and hypoDD's files, from waveforms that are known at every instant."""

import csv
from dataclasses import replace
from datetime import UTC, datetime
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from obspy import read

from orbline.eventfile import KnownEvent
from orbline.processing import Processing
from orbline.services.cluster.correlations import Correlations
from orbline.services.cluster.hypodd import event_numbers, station_labels, write_hypodd
from orbline.services.cluster.model import NOISE, Cuts, Lane, Pairs
from orbline.services.cluster.products import write_products
from orbline.services.cluster.settings_products import HypoDD, Stacking
from orbline.services.cluster.stacks import align_clusters
from orbline.services.cluster.subspace import amplitudes, relative_moments
from orbline.times import NS, from_datetime

PROCESSING, COUNT, SHIFT, PAD = Processing(), 150, 15, 27
RATE, TENTH_S = PROCESSING.rate_hz, 0.1 / PROCESSING.rate_hz
START_NS = from_datetime(datetime(2019, 12, 31, 23, 59, 59, 996000))
TRAVEL_S = {
    Lane("XX.AAA", "Z", "P"): 2.0,
    Lane("XX.AAA", "N", "S"): 3.5,
    Lane("XX.AAA", "E", "S"): 3.5,
    Lane("YY.BBB", "Z", "P"): 4.0,
    Lane("YY.BBB", "Z", "R"): 9.0,
}
LANES = list(TRAVEL_S)
PLACES = {"XX.AAA": (-35.1, 242.5, 1.2345), "YY.BBB": (-35.3, -117.6, -0.1)}


def wave(lane, family, seconds):
    rng = np.random.default_rng([LANES.index(lane), family])
    hz, phase, at = rng.uniform(3, 13, (40, 1)), rng.uniform(0, 7, (40, 1)), rng.uniform(0.3, 1.8, (40, 1))
    return (np.cos(2 * np.pi * hz * seconds + phase) * np.exp(-(((seconds - at) / 0.2) ** 2))).sum(axis=0)


def planted(families, sizes=None, noise=0.05, sign=1, picked=lambda event: event % 2 == 0, edit=lambda cuts: cuts):
    """Picks are up to 0.08 s wrong. Origins, arrivals and true onsets all lie between samples."""
    rng, count = np.random.default_rng(5), len(families)
    sizes = np.ones(count) if sizes is None else sizes
    origins = START_NS + np.arange(count) * 100 * NS + np.append(0, rng.integers(0, NS, count - 1))
    onsets, arrivals, cuts = {}, {}, []
    for lane, travel_s in TRAVEL_S.items():
        key = lane.station, lane.phase
        if key not in onsets:
            onsets[key] = origins + ((travel_s + rng.uniform(-0.04, 0.04, count)) * NS).astype(int)
            picks = onsets[key] + (rng.uniform(-0.08, 0.08, count) * NS).astype(int)
            arrivals[key] = np.where([picked(i) for i in range(count)], picks, origins + round(travel_s * NS))
        starts = np.array([PROCESSING.time_ns(PROCESSING.index(int(t) - NS // 2)) for t in arrivals[key]])
        seconds = ((starts - onsets[key]) / NS)[:, None] + np.arange(-PAD, COUNT + PAD) / RATE
        rows = np.array([size * wave(lane, f, t) for size, f, t in zip(sizes, families, seconds, strict=True)])
        rows = (rows + noise * rng.standard_normal(rows.shape)).astype(np.float32)
        channels = (f"{lane.station}..HH{lane.component}",) * count
        marks = np.array([picked(i) for i in range(count)])
        snr = rows.std(axis=1) / noise
        each = Cuts(lane, PROCESSING, np.arange(count), rows, SHIFT, PAD, starts, arrivals[key], marks, snr, channels)
        cuts.append(edit(each))
    events = [
        KnownEvent(
            *(str(100 + i), int(origins[i]), -35.2 + 0.001 * i**2, -117.5, 5.0, 1.0, "ml"),
            {key: int(times[i]) for key, times in arrivals.items() if picked(i) and key[1] != "R"},
        )
        for i in range(count)
    ]
    second, first = np.tril_indices(count, -1)
    return SimpleNamespace(correlations=Correlations.of(cuts, Pairs(first, second), sign), events=events, onsets=onsets)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def likeness(one, other):
    return np.corrcoef(one, other)[0, 1]


def blocks(path):
    found = []
    for fields in map(str.split, path.read_text().splitlines()):
        if fields[0] == "#":
            found.append((fields[1:], []))
        else:
            found[-1][1].append(fields)
    return found


def written_origins(folder):
    return {
        fields[9]: from_datetime(datetime.strptime(fields[0] + fields[1], "%Y%m%d%H%M%S%f").replace(tzinfo=UTC))
        for fields in map(str.split, (folder / "event.dat").read_text().splitlines())
    }


def relocation_input(folder, case, labels=None, places=PLACES, **settings):
    labels = np.ones(len(case.events), int) if labels is None else np.array(labels)
    return write_hypodd(folder, case.correlations, case.events, places, labels, HypoDD(**settings))


def errors_of_dt_cc_s(folder, case):
    origins, stations = (
        written_origins(folder),
        {row["label"]: row["station"] for row in table(folder / "stations.csv")},
    )
    errors = []
    for (one, other, correction), rows in blocks(folder / "dt.cc"):
        for label, dt_s, _, phase in rows:
            first, second = (case.onsets[stations[label], phase][int(n) - 100] - origins[n] for n in (one, other))
            errors.append(float(dt_s) - float(correction) - (first - second) / NS)
    return np.abs(errors)


SIZES = np.array([1, 30, 0.5, 2, 8, 0.7, 1, 3, 1, 1, 1])
FAMILIES, LABELS = [0] * 7 + [1] * 2 + [2, 3], np.array([1] * 7 + [2, 2, 1, NOISE])
"""Event 9 is a stranger in cluster 1."""


@pytest.fixture(scope="module")
def case():
    return planted(FAMILIES, SIZES)


@pytest.fixture(scope="module")
def products(case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("products")
    moments = write_products(folder, case.correlations, case.events, LABELS, Stacking(max_pictures=1), True)
    return SimpleNamespace(folder=folder, first=folder / "cluster_1", moments=moments)


def test_members_are_aligned_between_samples(case, products):
    rows = [row for row in table(products.first / "alignment.csv") if row["stacked"] == "yes"]
    for lane in LANES:
        own = [r for r in rows if (r["channel"], r["phase"]) == (f"{lane.station}..HH{lane.component}", lane.phase)]
        times = np.array([from_datetime(datetime.fromisoformat(row["arrival"])) for row in own])
        assert np.ptp(times - case.onsets[lane.station, lane.phase][:7]) / NS < TENTH_S / 2
        given = case.correlations.cuts(lane).arrival_ns[:7]
        assert [float(row["shift_s"]) for row in own] == pytest.approx((times - given) / NS, abs=1e-5)


def test_a_stranger_is_dropped_and_moments_are_the_planted_ones(products):
    members = table(products.first / "members.csv")
    assert [(row["stacked"], row["dropped"]) for row in members] == [("5", "0")] * 7 + [("0", "5")]
    assert products.moments[:9] == pytest.approx([*SIZES[:7], 3**0.5, 3**-0.5], rel=0.01)
    assert np.isnan(products.moments[9:]).all()
    assert [row["relative_moment"] for row in members[6:]] == [str(float(f"{products.moments[6]:.4g}")), ""]


def test_stacks_are_the_planted_waveforms_at_the_time_of_the_core(case, products):
    (core,) = (int(row["event_id"]) - 100 for row in table(products.first / "members.csv") if row["core"] == "yes")
    for name, least in ("linear", 0.999), ("phase_weighted", 0.99), ("svd1", 0.999), ("empirical1", 0.999):
        for lane in LANES:
            stream = read(products.first / f"{name}_{lane.phase}.mseed", "MSEED")
            (trace,) = stream.select(id=f"{lane.station}..HH{lane.component}")
            seconds = (trace.stats.starttime.ns - case.onsets[lane.station, lane.phase][core]) / NS + trace.times()
            assert likeness(trace.data, wave(lane, 0, seconds)) > least
            if name == "linear":
                assert trace.data.std() == pytest.approx(wave(lane, 0, seconds).std(), rel=0.02)


def test_bases_are_orthonormal_and_the_second_empirical_vector_is_the_slope(products):
    singular = np.array([read(products.first / f"svd{k}_P.mseed", "MSEED")[0].data for k in (1, 2, 3)])
    stack, slope = (read(products.first / f"empirical{k}_P.mseed", "MSEED")[0].data for k in (1, 2))
    assert singular @ singular.T == pytest.approx(np.eye(3), abs=1e-5)
    assert [stack @ stack, stack @ slope, slope @ slope] == pytest.approx([1, 0, 1], abs=1e-5)
    assert likeness(slope, np.gradient(stack)) > 0.97
    assert float(table(products.first / "stacks.csv")[0]["svd_energy"].split()[0]) > 0.99
    assert sorted(path.name for path in products.folder.glob("cluster_2/svd*_P.*")) == ["svd1_P.mseed", "svd2_P.mseed"]


def test_only_the_largest_clusters_are_drawn(products):
    assert [path.parent.name for path in products.folder.glob("*/waveforms.png")] == ["cluster_1"]
    assert (products.first / "waveforms.png").read_bytes().startswith(b"\x89PNG")


def test_phase_weighting_quietens_the_noise_before_the_arrival(tmp_path):
    noisy = planted([0] * 8, noise=0.6)
    write_products(tmp_path, noisy.correlations, noisy.events, np.ones(8, int), Stacking(), False)
    linear, weighted = (
        read(tmp_path / f"cluster_1/{n}_P.mseed", "MSEED")[0].data for n in ("linear", "phase_weighted")
    )
    assert weighted[:15].std() < linear[:15].std() / 2
    assert np.abs(weighted).max() > 0.9 * np.abs(linear).max()


def test_noise_does_not_inflate_small_amplitudes():
    rng, shape = np.random.default_rng(1), wave(LANES[0], 0, np.arange(COUNT) / RATE)
    sizes = np.array([20, 5] + [1] * 60)
    rows = sizes[:, None] * shape / shape.std() + rng.standard_normal((len(sizes), COUNT))
    found = amplitudes(rows, rows.std(axis=1))
    assert found[2:].mean() / found[0] == pytest.approx(1 / 20, rel=0.04)
    assert rows[2:].std() / rows[0].std() > 1.35 / 20


def test_moments_bridge_missing_channels_and_resist_a_clipped_one():
    sizes = np.outer([1, 10, 100, 5, 5], [3, 0.2, 50, 7, 1, 1])
    sizes[0, 2:] = sizes[2, 0] = sizes[:3, 5] = sizes[3:, :5] = np.nan
    sizes[2, 2] /= 5
    found = relative_moments(sizes)
    assert found[:3] == pytest.approx([0.1, 1, 10], rel=0.05)
    assert np.isnan(found[3:]).all()


def test_a_change_of_sensor_is_not_taken_for_a_change_of_moment():
    def swap(cuts):
        if cuts.lane.station == "YY.BBB":
            return cuts
        channels = cuts.channels[:3] + tuple(name.replace("HH", "EH") for name in cuts.channels[3:])
        return replace(cuts, samples=cuts.samples * np.repeat([1, 40], 3)[:, None], channels=channels)

    swapped = planted([0] * 6, edit=swap)
    (cluster,) = align_clusters(swapped.correlations, swapped.events, np.ones(6, int), Stacking())
    assert cluster.moments == pytest.approx(1, rel=0.01)


def test_a_stack_that_lacks_the_core_keeps_its_moveout():
    def thin(cuts):
        """Each lane loses another event."""
        keep = np.arange(5) != LANES.index(cuts.lane)
        arrays = {n: getattr(cuts, n)[keep] for n in ("events", "samples", "start_ns", "arrival_ns", "picked", "snr")}
        return replace(cuts, channels=cuts.channels[:4], **arrays)

    thinned = planted([0] * 5, edit=thin, picked=lambda event: True)
    events = [event._replace(time_ns=event.time_ns + i * NS) for i, event in enumerate(thinned.events)]
    (cluster,) = align_clusters(thinned.correlations, events, np.ones(5, int), Stacking())
    for gather, start_ns in zip(cluster.stacked, cluster.stack_starts_ns(), strict=True):
        onset_ns = thinned.onsets[gather.lane.station, gather.lane.phase][cluster.core]
        assert abs(start_ns + gather.lead_s * NS - onset_ns) < 0.15 * NS


@pytest.mark.parametrize("sign", [0, -1])
def test_reversed_events_are_turned_over_and_timed_rightly(tmp_path, sign):
    mixed = planted([0] * 4, np.array([1, -2, -1, 1]), sign=sign)
    moments = write_products(tmp_path, mixed.correlations, mixed.events, np.ones(4, int), Stacking(), False)
    assert moments == pytest.approx([1, 2, 1, 1], rel=0.01)
    assert [row["reversed"] for row in table(tmp_path / "cluster_1/members.csv")] == ["0", "5", "5", "0"]
    assert relocation_input(tmp_path, mixed, min_cc=0.5).cc_times == 6 * 3
    assert errors_of_dt_cc_s(tmp_path, mixed).max() < TENTH_S


def test_a_new_run_clears_the_old_products_only(case, tmp_path):
    for name in "cluster_7/linear_P.mseed", "cluster_8/members.csv", "cluster_8/notes.txt", "cluster_1/svd9_P.mseed":
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    unlike = np.array([NOISE] * 8 + [1, 1, 2])
    assert np.isnan(write_products(tmp_path, case.correlations, case.events, unlike, Stacking(), True)).all()
    tables = {f"cluster_{label}/{name}.csv" for label in (1, 2) for name in ("members", "alignment")}
    assert {str(path.relative_to(tmp_path)) for path in tmp_path.glob("*/*")} == {"cluster_8/notes.txt", *tables}
    assert not (tmp_path / "cluster_7").exists()


def test_dt_cc_is_right_to_a_tenth_of_a_sample_for_picked_and_predicted_arrivals(case, tmp_path):
    written = relocation_input(tmp_path, case)
    found = blocks(tmp_path / "dt.cc")
    assert {(int(a), int(b)) for (a, b, _), _ in found} == {*combinations(range(100, 107), 2), (107, 108)}
    for _, rows in found:
        assert [(row[0], row[3]) for row in rows] == [("AAA", "P"), ("AAA", "S"), ("BBB", "P")]
        assert all(0.95 < float(row[2]) <= 1 for row in rows)
    assert errors_of_dt_cc_s(tmp_path, case).max() < TENTH_S / 2
    assert written == (22, 66, 15, 45)


def test_picks_count_from_the_rounded_origin_and_predictions_are_left_out(case, tmp_path):
    relocation_input(tmp_path, case)
    origins, phases = written_origins(tmp_path), blocks(tmp_path / "phase.dat")
    assert " ".join(phases[0][0]) == "2020 01 01 00 00 00.00 -35.200000 -117.500000 5.000 1.00 0.00 0.00 0.00 100"
    travel = {}
    for event, (header, rows) in zip(case.events, phases, strict=True):
        assert abs(origins[header[-1]] - event.time_ns) <= NS // 200
        assert len(rows) == len(event.picks)
        for (label, seconds, _, phase), pick_ns in zip(rows, event.picks.values(), strict=True):
            assert float(seconds) == pytest.approx((pick_ns - origins[header[-1]]) / NS, abs=6e-5)
            travel[header[-1], label, phase] = seconds
    for pair, rows in blocks(tmp_path / "dt.ct"):
        assert [row[1:3] for row in rows] == [[travel[number, row[0], row[4]] for number in pair] for row in rows]
    stations = [line.split() for line in (tmp_path / "station.dat").read_text().splitlines()]
    assert stations == [["AAA", "-35.100000", "-117.500000", "1234"], ["BBB", "-35.300000", "-117.600000", "-100"]]


def test_the_best_component_gives_the_time(tmp_path):
    def spoil(cuts):
        if cuts.lane.component != "E":
            return cuts
        hum = np.random.default_rng(2).normal(0, 0.4, cuts.samples.shape)
        return replace(cuts, samples=np.array([cuts.samples[0], np.roll(cuts.samples[1], 2)]) + hum)

    spoilt = planted([0, 0], edit=spoil)
    assert spoilt.correlations.result(LANES[2]).cc[0] > 0.7
    assert relocation_input(tmp_path, spoilt).cc_times == 3
    assert errors_of_dt_cc_s(tmp_path, spoilt).max() < TENTH_S


def test_a_peak_beyond_the_search_is_not_written(tmp_path, caplog):
    def slow(cuts):
        seconds = np.arange(COUNT + 2 * PAD) / RATE - np.array([[0], [(SHIFT + 2) / RATE]])
        return replace(cuts, samples=np.sin(2 * np.pi * seconds))

    late = planted([0, 0], edit=slow)
    assert late.correlations.result(LANES[0]).cc[0] > 0.9
    assert relocation_input(tmp_path, late).cc_times == 0
    assert "dt.cc is empty" in caplog.text


def test_limits_on_pairs(case, tmp_path):
    def pairs(name, **settings):
        relocation_input(tmp_path, case, [1, 1, 1, 2, 2] + [NOISE] * 6, **settings)
        return [(int(header[0]) - 100, int(header[1]) - 100) for header, _ in blocks(tmp_path / name)]

    assert pairs("dt.cc", within_clusters=True) == [(0, 1), (0, 2), (1, 2), (3, 4)]
    assert pairs("dt.ct", max_neighbours=1) == [(0, 2), (2, 4), (4, 6), (6, 8), (8, 10)]
    few = pairs("dt.cc", max_neighbours=1)
    assert len(few) <= 8
    assert {event for pair in few for event in pair} == set(range(9))
    assert pairs("dt.cc", min_links=4) == pairs("dt.ct", min_links=4) == pairs("dt.cc", min_peak_gap=0.9) == []


def test_what_hypodd_cannot_take_is_told(tmp_path, caplog):
    bare = planted([0] * 3, picked=lambda event: False)
    bare.events[0] = bare.events[0]._replace(event_id="=smi:a/1", depth_km=None, magnitude=None)
    assert relocation_input(tmp_path, bare, places={"XX.AAA": PLACES["XX.AAA"]}) == (3, 6, 0, 0)
    for words in "such as YY.BBB", "without a depth (1) are at 5.0 km", "dt.ct is empty":
        assert words in caplog.text
    assert [(row["hypodd_id"], row["event_id"]) for row in table(tmp_path / "ids.csv")][:2] == [
        ("1", "'=smi:a/1"),
        ("101", "101"),
    ]


def test_ids_are_kept_where_they_fit():
    names = ["ci5", "1", "38443183", "1", "0", "1234567890", "007", "٣", "3"]
    assert event_numbers(names) == [2, 1, 38443183, 4, 5, 6, 7, 8, 3]


def test_station_labels_are_short_plain_and_distinct():
    names = ["CI.CLC", "CI.TOW2", "NN.TOW2", "XX.CITOW2", "AB.LONGNAME1", "AB.LONGNAME2", "A.B/C", "A.B,C", ".é"]
    labels = station_labels(names * 2)
    assert [labels[name] for name in names[:4]] == ["CLC", "TOW2_1", "NNTOW2", "CITOW2"]
    assert len(set(labels.values())) == len(names)
    assert all(len(label) <= 7 and label.isascii() and label.replace("_", "").isalnum() for label in labels.values())
