"""Settings of what is made from the clusters. docs/cluster-products.md explains them."""

from dataclasses import dataclass

from orbline.settings import setting


@dataclass(frozen=True)
class Stacking:
    min_cc: float = setting(
        0.6,
        "A waveform that correlates less with the stack of the others is left out of stacks, bases and moments.",
        min=0,
        max=1,
    )
    phase_power: float = setting(2.0, "Exponent of the phase coherence in the phase-weighted stack.", min=0, max=10)
    dimensions: int = setting(3, "Singular vectors written for each channel.", min=1, max=100)
    max_pictures: int = setting(20, "The waveforms of this many clusters are drawn, the largest first.", min=0)


@dataclass(frozen=True)
class HypoDD:
    min_cc: float = setting(0.7, "Least correlation of a time in dt.cc.", min=0, max=1)
    min_peak_gap: float = setting(
        0.0, "How far its peak must stand above the next one. It guards against skipped cycles.", min=0, max=1
    )
    min_links: int = setting(1, "Least number of times that a pair needs, in dt.cc and in dt.ct.", min=1)
    max_neighbours: int = setting(
        50, "Each event chooses this many partners: the most alike for dt.cc, the nearest for dt.ct. 0: all.", min=0
    )
    within_clusters: bool = setting(False, "Pair only events of the same cluster.")
