"""A plan is the whole content of the parameter files that the tuner may change.

Trials read their settings from it as the services read theirs from the files, so what is judged is what is written.
"""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from orbline import geo, pf, settings
from orbline.channels import antelope_name, codes
from orbline.network import Correction, CorrectionSettings
from orbline.patterns import matches
from orbline.rundir import RunDir
from orbline.velocity import LayeredModel

from ..assoc.fit import fit_cluster_twin
from ..assoc.settings import AssocSettings, GridRules, GridShape
from ..detect.settings import MAX_BANDS, Band, DetectSettings

ASSOC, CORRECTIONS = "orbassoc", "corrections"
_BY_ODDS = ("significance", "try_S", "associate_S", "reprocess_S", "P_det_tmin")
_TYPICAL_DEPTH_KM = 5.0


@dataclass(frozen=True)
class Plan:
    files: dict[str, dict[str, Any]]
    """By name, as plain values. They are never changed in place."""
    local_grids: tuple[str, ...]

    @classmethod
    def load(cls, run: RunDir, detectors: Sequence[str], shapes: Mapping[str, GridShape]) -> "Plan":
        files = {name: pf.plain(pf.load(name, run)) for name in (*detectors, ASSOC, CORRECTIONS)}
        return cls(files, tuple(grid for grid in files[ASSOC]["grid_params"] if shapes[grid].mode == "edp"))

    @property
    def detectors(self) -> list[str]:
        return [name for name in self.files if name not in (ASSOC, CORRECTIONS)]

    def detector(self, name: str) -> DetectSettings:
        return DetectSettings.read(self.files[name])

    @property
    def assoc(self) -> AssocSettings:
        return settings.read(AssocSettings, self.files[ASSOC])

    @property
    def local_rules(self) -> list[GridRules]:
        grids = self.assoc.grid_params
        return [grids[name] for name in self.local_grids]

    @property
    def by_odds(self) -> bool:
        return all(rules.significance for rules in self.local_rules)

    @property
    def corrections(self) -> dict[str, Correction]:
        return settings.read(CorrectionSettings, self.files[CORRECTIONS]).stations

    def local_bands(self, detector: str) -> dict[int, Band]:
        """By their place in the file: those whose picks a local grid takes."""
        sifters = [rules.phase_sifter for rules in self.local_rules]
        bands = enumerate(self.detector(detector).bands)
        return {index: band for index, band in bands if any(matches(sifter, band.iphase) for sifter in sifters)}

    def with_band(self, detector: str, index: int, band: Band) -> "Plan":
        """An index past the last band adds one. Only keys that would otherwise differ are written."""
        content = copy.deepcopy(self.files[detector])
        if index == len(content["bands"]):
            content["bands"].append({"iphase": band.iphase, "filter": band.filter})
        _write(content["bands"][index], DetectSettings.read(content).bands[index], asdict(band))
        return self._with(detector, content)

    def with_bands_of(self, detector: str, model: Sequence[Band]) -> "Plan":
        """The local bands replaced in turn, under their own label. Any that are left over stay."""
        plan, present = self, self.local_bands(detector)
        places = [*present, *range(len(self.files[detector]["bands"]), MAX_BANDS)]
        for index, band in zip(places if present else (), model, strict=False):
            own = present.get(index, next(iter(present.values())))
            kept = {key: getattr(own, key) for key in ("iphase", "onlypicks", "latency")}
            kept |= {"goodvalue_min": own.goodvalue_min, "goodvalue_max": own.goodvalue_max}
            plan = plan.with_band(detector, index, Band(**asdict(band) | kept))
        return plan

    def with_only_band(self, detector: str, index: int) -> dict[str, Any]:
        """That detector's file. Bands do not affect each other, so one can be tried alone."""
        return self.files[detector] | {"bands": [self.files[detector]["bands"][index]]}

    def with_assoc(self, **values: Any) -> "Plan":
        content = copy.deepcopy(self.files[ASSOC])
        _write(content, self.assoc, values)
        return self._with(ASSOC, content)

    def with_rules(self, grid: str, **values: Any) -> "Plan":
        content = copy.deepcopy(self.files[ASSOC])
        _write(content["grid_params"][grid], self.assoc.grid_params[grid], values)
        return self._with(ASSOC, content)

    def judged_by_odds(self, shapes: Mapping[str, GridShape], model: LayeredModel) -> "Plan":
        """Counting stations has no false rate that could be set, so such grids go over to significance."""
        plan, usual = self, GridRules()
        for grid, rules in zip(self.local_grids, self.local_rules, strict=True):
            if not rules.significance:
                shape = shapes[grid]
                spacing = max((shape.xmax - shape.xmin) / (shape.nx - 1), (shape.ymax - shape.ymin) / (shape.ny - 1))
                plan = plan.with_rules(
                    grid,
                    **{key: getattr(usual, key) for key in _BY_ODDS},
                    nsta_thresh=usual.nsta_thresh[0][1],
                    relocate=rules.relocate if rules.relocates else usual.relocate,
                    cluster_twin=fit_cluster_twin(spacing * geo.KM_PER_DEGREE, _TYPICAL_DEPTH_KM, model),
                )
        return plan

    def with_delay(self, station: str, p_s: float, s_s: float) -> "Plan":
        """Added to the station's corrections."""
        content, old = copy.deepcopy(self.files[CORRECTIONS]), self.corrections.get(station, Correction())
        values = {"P": round(min(max(old.P + p_s, -20), 20), 2), "S": round(min(max(old.S + s_s, -20), 20), 2)}
        content["stations"] = content.get("stations") or {}
        _write(content["stations"].setdefault(station, {}), old, values)
        return self._with(CORRECTIONS, content)

    def with_thresh_factor(self, detector: str, channels: Sequence[str], factor: float) -> "Plan":
        """For components of one sensor. Unchanged if the user's own pattern covers them, as that would come first."""
        network, station, location, code = codes(channels[0])
        letters = "".join(sorted({channel[-1] for channel in channels}))
        name = re.escape(f"{network}_{station}_{code[:-1]}") + (f"[{letters}]" if len(letters) > 1 else letters)
        name += re.escape(f"_{location}") if location else ""
        others = (pattern for pattern, _ in self.detector(detector).overrides if pattern != name)
        if any(matches(pattern, antelope_name(channel)) for pattern in others for channel in channels):
            return self
        own = self.files[detector].get(name, {})
        own = own | {"thresh_factor": f"{factor * float(own.get('thresh_factor', 1)):.3g}"}
        return self._with(detector, self.files[detector] | {name: own})

    def _with(self, name: str, content: dict[str, Any]) -> "Plan":
        return Plan(self.files | {name: content}, self.local_grids)


def rounded(value: float, digits: int = 2) -> float:
    """To significant digits, as a person would type it."""
    return round(value, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0.0


def _write(content: dict[str, Any], present: Any, values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        if getattr(present, key) != value:
            content[key] = f"{value:g}" if isinstance(value, float) else pf.plain(value)
