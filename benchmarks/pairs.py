"""All pairs of 2,000 simulated events on 30 channels, beside EQcorrscan's distance_matrix.

EQCORRSCAN_PYTHON names the interpreter that has EQcorrscan. `make bench` installs one.

Orbline's figures are of whole `orbline cluster` processes, from miniSEED to stacks, pictures and database. EQcorrscan's
are of distance_matrix alone, on the windows that Orbline cut, with the same shift on each channel. It is timed on two
subsets, and only the part of its time that grows with the pairs is scaled up. Where two cores slow it down, its time
on one counts. Memory is measured as in matcher.py.
"""

import argparse
import csv
import math
import os
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from commands import ORBLINE, Failure, Run, in_scratch_folder
from matcher import Measured, measure
from pairs_data import CHANNELS, FAMILY_SIZE, simulate

from orbline.eventfile import read_known_events
from orbline.figures import table
from orbline.network import Network
from orbline.rundir import RunDir
from orbline.services.cluster.command import load_config
from orbline.services.cluster.correlations import Correlations
from orbline.services.cluster.correlator import Correlator

SETTINGS = """
max_separation_km
cutting &Arr{
    windows &Arr{
        P &Arr{
            start -0.5
            end 3.5
            clear_of_s
        }
    }
}
"""
"""Every pair is compared. P gets the 4 s of S, as EQcorrscan needs windows of one length."""
_AGREEMENT = 0.03
"""EQcorrscan takes the highest sample, and the better of a pair's two orders. Orbline takes the peak, of one order."""


def cluster(folder: Path, data: Path, cores: int, again: bool = False) -> Measured:
    """Again means as the manual says to try another eps."""
    options = ("--eps", 0.25, "--no-stacks", "--no-plots") if again else (data / "waveforms",)
    known = "--catalog", data / "catalogue.csv", "--picks", data / "picks.csv", "--config", data / "cluster.pf"
    command = *ORBLINE, "cluster", folder, *options, *known, "--format", "csv", "--jobs", cores
    return measure(command, cores, data)


def cached(folder: Path, data: Path) -> Correlations:
    """What the command left in the run folder."""
    run = RunDir.open(folder)
    network, settings = Network.load(run, responses=False), load_config(run, data / "cluster.pf").settings
    events = read_known_events([data / "catalogue.csv"], network.stations, data / "picks.csv")
    (correlations,) = Correlator(run, network, settings, events, [data / "waveforms"], 1).bands()
    return correlations


def mean_correlations(correlations: Correlations, events: int) -> np.ndarray:
    """Of each pair, over the channels. Fails unless every pair was correlated on every channel."""
    total, count = np.zeros(math.comb(events, 2)), 0
    for lane in correlations.lanes:
        if len(cc := correlations.result(lane).cc) == len(total):
            total, count = total + cc, count + 1
    if count != CHANNELS:
        raise Failure(f"only {count} of the {CHANNELS} channels have all {len(total):,} pairs")
    return total / count


def peer(python: str, correlations: Correlations, events: int, cores: int, work: Path) -> tuple[Measured, np.ndarray]:
    """On the first events. Also returns its matrix of correlations."""
    stretches = []
    for cuts in map(correlations.cuts, correlations.lanes):
        stretches.append(cuts.stretches[:events].copy())
    np.save(work / "stretches.npy", np.stack(stretches, axis=1))
    options = "--rate", cuts.processing.rate_hz, "--shift", cuts.shift, "--cores", cores
    script = Path(__file__).resolve().with_name("pairs_peer.py")
    measured = measure((python, script, "stretches.npy", "distances.npy", *options), cores, work)
    return measured, 1 - np.load(work / "distances.npy")


def scaled_s(events: int, subset: int, subset_s: float, half_s: float) -> float:
    """The second term of a n + b n^2, through the times of the subset and of its half. Never above plain scaling."""
    half = subset // 2
    if (per_pair_s := (subset_s / subset - half_s / half) / (subset - half)) <= 0:
        raise Failure("EQcorrscan's time does not grow with the pairs; use idle cores, or a larger --subset")
    return min(per_pair_s, subset_s / subset**2) * events**2


def main(events: int, subset: int, work: Path) -> None:
    if not (python := os.environ.get("EQCORRSCAN_PYTHON")):
        raise Failure("set EQCORRSCAN_PYTHON to an interpreter that has EQcorrscan, or run this through make")
    python = os.path.abspath(shutil.which(python) or python)
    # Compiling the kernels belongs to none of the cases.
    for data, count in (work / "warm", 2 * FAMILY_SIZE), (work / "data", events):
        simulate(data, count)
        (data / "cluster.pf").write_text(SETTINGS)
    cluster(Run.init(work / "warm/run", work / "warm", inventory="stations.csv").folder, work / "warm", 1)
    blank = Run.init(work / "blank", data, inventory="stations.csv").folder
    print(f"{events:,} simulated events, {math.comb(events, 2):,} pairs, {CHANNELS} channels\n", flush=True)
    peer_s = math.inf
    for cores in (1, 2)[: len(os.sched_getaffinity(0))]:
        folder = shutil.copytree(blank, Path(tempfile.mkdtemp(dir=work)) / "run")
        ours, again = cluster(folder, data, cores), cluster(folder, data, cores, again=True)
        correlations = cached(folder, data)
        (half, _), (whole, theirs) = (peer(python, correlations, n, cores, work) for n in (subset // 2, subset))
        peer_s = min(peer_s, scaled_s(events, subset, whole.work_s, half.work_s))
        runs = {"orbline cluster": ours, "another eps, from its cache": again}
        runs |= {f"distance_matrix, {subset // 2} events": half, f"distance_matrix, {subset} events": whole}
        rows = [(name, f"{each.work_s:.1f}", each.memory >> 20) for name, each in runs.items()]
        rows += [(f"scaled to {events:,}", f"{peer_s:.0f}", ""), ("over Orbline", f"{peer_s / ours.work_s:.1f}", "")]
        print(table((f"{cores} core{'s' * (cores > 1)}", "seconds", "MiB"), rows), end="\n\n", flush=True)
    _print_checks(correlations, events, theirs, folder)


def _print_checks(correlations: Correlations, events: int, theirs: np.ndarray, folder: Path) -> None:
    cuts, (first, second) = correlations.cuts(correlations.lanes[0]), correlations.pairs
    print(f"Windows have {cuts.samples.shape[1] - 2 * cuts.pad} samples, and shift by {cuts.shift} either way.")
    shared = second < len(theirs)
    ours, theirs = mean_correlations(correlations, events)[shared], theirs[first[shared], second[shared]]
    print(
        f"The mean correlations of {len(ours):,} pairs, from {ours.min():.2f} to {ours.max():.2f}, differ by", end=" "
    )
    print(f"{np.median(abs(ours - theirs)):.4f} at the median and {abs(ours - theirs).max():.4f} at most.")
    rows = csv.DictReader((folder / "clusters/default/clusters.csv").read_text().splitlines())
    found = {(row["event_id"].partition("-")[0], row["cluster_id"]) for row in rows}
    if not abs(ours - theirs).max() <= _AGREEMENT:
        sys.exit(f"Orbline and EQcorrscan disagree by more than {_AGREEMENT}")
    if not len(found) == len({family for family, _ in found}) == len({label for _, label in found}):
        sys.exit("the clusters are not the simulated families")
    print(f"The {len(found)} clusters are the simulated families.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--events", type=int, default=2000, help=f"a multiple of {FAMILY_SIZE}, up to 4,000")
    parser.add_argument("--subset", type=int, default=120, help="how many of them EQcorrscan is given")
    arguments = parser.parse_args()
    if arguments.events not in range(2 * FAMILY_SIZE, 4001, FAMILY_SIZE):
        parser.error(f"--events must be a multiple of {FAMILY_SIZE} from {2 * FAMILY_SIZE} to 4,000")
    if not 20 <= arguments.subset <= arguments.events:
        parser.error("--subset must be from 20 to the number of events")
    in_scratch_folder(partial(main, arguments.events, arguments.subset))
