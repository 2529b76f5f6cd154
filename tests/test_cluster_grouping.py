"""Grouping, on similarities and catalogues with known answers."""

import numpy as np
import pytest
from sklearn.cluster import DBSCAN
from sklearn.metrics import adjusted_rand_score, silhouette_samples

from orbline import geo
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent
from orbline.services.cluster import hierarchy, plots, proximity
from orbline.services.cluster.grouping import Grouped, group, merge_bands
from orbline.services.cluster.model import NOISE, Pairs
from orbline.services.cluster.settings_grouping import Grouping


def event(time_s=0.0, east_km=0.0, depth_km=5.0, picks_s=()):
    picks = {(f"XX.S{n}", "P"): round((time_s + each) * 1e9) for n, each in enumerate(picks_s) if each is not None}
    return KnownEvent("$e_{", round(time_s * 1e9), *geo.shifted(-17, 179.99, east_km, 0), depth_km, None, "", picks)


def inputs(distances):
    pairs = Pairs(*np.tril_indices(len(distances), -1)[::-1])
    return pairs, np.where(distances[pairs] < 1, 1 - distances[pairs], np.nan).astype(np.float32)


def grouped(distances, **given):
    return group([event()] * len(distances), Grouping(**given), *inputs(distances))


def families(truth, within, between=1.0):
    """`within` is by family. Families 1 and 2 lie `between` apart, and all else is unrelated."""
    truth = np.array(truth)
    distances = np.where(np.outer(truth, truth) == 2, between, 1.0)
    for family, distance in enumerate(within, 1):
        distances[np.ix_(truth == family, truth == family)] = distance
    return distances


@pytest.fixture(scope="module")
def scattered():
    points = np.random.default_rng(3).uniform(0, 1.6, (90, 2))
    return np.linalg.norm(points - points[:, None], axis=2).clip(max=1)


def test_every_step_of_the_sweep_is_dbscan(scattered):
    steps = grouped(scattered, sweep_eps=(0.1, 0.15, 0.2, 0.25), sweep_min_pts=(2, 6)).sweep.steps
    assert len(steps) == 12 and max(step.clusters for step in steps) > 5
    for step in steps:
        plain = DBSCAN(step.eps, min_samples=step.min_pts, metric="precomputed").fit(scattered)
        core = plain.core_sample_indices_
        assert ((step.labels == NOISE) == (plain.labels_ == -1)).all()
        assert adjusted_rand_score(step.labels[core], plain.labels_[core]) == 1
        for border in np.setdiff1d(np.flatnonzero(step.labels != NOISE), core):
            assert step.labels[border] == step.labels[core[scattered[border, core].argmin()]]


def test_silhouettes(scattered):
    found = grouped(scattered, eps=0.155)
    members = found.labels != NOISE
    expected = silhouette_samples(scattered[np.ix_(members, members)], found.labels[members], metric="precomputed")
    assert found.silhouettes[members] == pytest.approx(expected, abs=1e-5)
    assert not members.all() and np.isnan(found.silhouettes[~members]).all()
    assert grouped(families([1] * 3, [0.2])).silhouettes == pytest.approx([0.8] * 3)


@pytest.mark.parametrize("method", ["dbscan", "hierarchical"])
def test_suggested_eps_keeps_a_loose_family_and_parts_two_near_ones(method):
    truth = [1, 2, NOISE, 3] * 5 + [2] * 3
    found = grouped(families(truth, [0.05, 0.08, 0.2], between=0.3), method=method)
    assert found.labels.tolist() == truth
    assert 0.2 < found.eps == found.sweep.suggested_eps < 0.3


def test_clusters_keep_their_numbers():
    distances = families([1, 2, 3] * 4 + [2] * 2, [0.2, 0.08, 0.03], between=0.35)
    expected = {0.05: [NOISE, NOISE, 3], 0.1: [NOISE, 2, 3], 0.2: [1, 2, 3], 0.4: [2, 2, 3]}
    steps = {(step.min_pts, step.eps): step.labels[:3].tolist() for step in grouped(distances).sweep.steps}
    for eps, labels in expected.items():
        assert steps[3, eps] == grouped(distances, eps=eps + 0.003).labels[:3].tolist() == labels
    assert steps[5, 0.2] == [NOISE, 2, NOISE]


@pytest.mark.parametrize("method", ["dbscan", "hierarchical"])
def test_nothing_alike_and_all_identical(method):
    for count in 0, 1, 5:
        assert grouped(np.ones((count, count)), method=method).labels.tolist() == [NOISE] * count
    assert grouped(np.zeros((4, 4)), method=method, sweep_eps=(0.1,)).labels.tolist() == [1] * 4


def test_linkages(monkeypatch):
    chain = np.array([[0, 1, 0.1, 0.5], [1, 0, 1, 1], [0.1, 1, 0, 0.2], [0.5, 1, 0.2, 0]])
    for linkage, height in ("single", 0.2), ("average", 0.35), ("complete", 0.5):
        for eps, last in (height - 0.01, NOISE), (height, 1):
            assert grouped(chain, method="hierarchical", linkage=linkage, eps=eps).labels.tolist() == [
                1,
                NOISE,
                1,
                last,
            ]
    monkeypatch.setattr(hierarchy, "MAX_EVENTS", 2)
    with pytest.raises(OrblineError, match="3 events resemble another"):
        grouped(chain, method="hierarchical")


def test_later_bands_add_but_never_join():
    first = np.array([1, 1, 2, 2, 3, 3, NOISE, NOISE, NOISE, NOISE, NOISE])
    second = np.array([5, 5, 5, 5, 1, NOISE, 5, 1, 2, 2, NOISE])
    merged = merge_bands([Grouped(first, np.full(11, 0.9), 2), Grouped(second, np.full(11, 0.5), 2)])
    assert merged.labels.tolist() == [1, 1, 2, 2, 3, 3, NOISE, 3, 4, 4, NOISE]
    assert merged.silhouettes[5:10].tolist() == [0.9, 0.9, 0.5, 0.5, 0.5]


@pytest.mark.parametrize("block", [2, 256])
def test_space_and_time_across_the_date_line(block, monkeypatch):
    monkeypatch.setattr(proximity, "_BLOCK_EVENTS", block)
    events = [event(0), event(10, 9), event(20, 0, 12), event(50, 1.5), event(100, 3, None), event(500), event(501)]
    assert group(events, Grouping("space_time", time_s=60)).labels.tolist() == [1, NOISE, NOISE, 1, 1, 2, 2]
    assert group(events, Grouping("space_time", time_s=None)).labels.tolist() == [1, NOISE, NOISE, 1, 1, 1, 1]


def test_moveout():
    delays_s = [1, 2, 3, 4, 5], [5, 4, 3, 2, 1], [None, 9, 10.1, 11, 12], [5, 4, 3, 2, 1.1], [1, 2, 3, 4, 6], [1, 2], []
    events = [event(1.6e9 + 100 * n, picks_s=each) for n, each in enumerate(delays_s)]
    assert group(events, Grouping("moveout")).labels.tolist() == [1, 2, 1, 2, NOISE, NOISE, NOISE]
    with pytest.raises(OrblineError, match="give --picks"):
        group([event(), event(9)], Grouping("moveout"))


def test_pictures_show_the_clusters(tmp_path, monkeypatch):
    figures = {}
    monkeypatch.setattr(plots, "save", lambda figure, path: figures.update({path.name: figure}))
    distances = families([1, 2, NOISE, 1, 2, 1, 2], [0.1, 0.2])
    events, found = [event(n, n, n or None) for n in range(7)], grouped(distances)
    plots.write_plots(tmp_path, events, {"XX.A": (-17, 180, 0)}, found, *inputs(distances))
    by_cluster = figures["matrix.png"].axes[1].images[0].get_array()
    assert by_cluster[0].filled(0).tolist() == pytest.approx([1, 0.9, 0.9, 0, 0, 0, 0])
    heights = [line[1, 1] for line in figures["dendrogram.png"].axes[0].collections[0].get_segments()]
    assert heights == pytest.approx([0.1, 0.1, 0.2, 0.2, 1])
    assert set(figures["sweep.png"].axes[1].lines[0].get_ydata()) == {0, 3, 6}
    drawn = {each.get_label(): each.get_offsets()[:, 0] for each in figures["map.png"].axes[0].collections}
    assert drawn["2 (3)"].tolist() == pytest.approx([-2, 1, 3], abs=0.01)
    figures["map.png"].draw_without_rendering()
    assert np.ptp(figures["map.png"].axes[0].get_xlim()) == pytest.approx(np.ptp(figures["map.png"].axes[0].get_ylim()))
