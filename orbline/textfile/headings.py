"""Which column of a table is which, and what its heading says of its unit."""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from orbline.textfile.quantities import DIRECTIONS, DURATIONS, direction_in, unit_in, units_like, without_remarks
from orbline.textfile.words import folded, words

# Every table knows these, after the spellings that its own reader gives.
_COMMON = {
    "time": "origin_time datetime timestamp utc time_of_day zeit uhrzeit heure hora ora",
    "latitude": "lat breite breitengrad latitud latitudine",
    "longitude": "lon long lng länge längengrad longitud longitudine",
    "depth_km": "depth dep tiefe profondeur profundidad profondità profundidade",
    "elevation_m": "elevation elev altitude height höhe altitud elevación quota",
    "magnitude": "mag magnitud magnitudo",
    "magtype": "magnitude_type",
    "station": "sta station_code estación stazione estação",
    "network": "net",
    "phase": "fase",
    "event_id": "evid",
}
_SUFFIXES = {"_km_s": "km/s", "_km": "km", "_m": "m", "_s": "s"}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_OF_A_TIME = re.compile(r"(?:in)?(?:utc?|gmt|z|local|iso(?:8601)?|epoch|unix|[ymdhs]{3,})+\d{0,4}")


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    qualifier: str
    """What the heading says beside the name: `m` in `Depth (m)`."""


class Vocabulary:
    """The spellings of a reader's columns."""

    def __init__(self, columns: Mapping[str, Sequence[str]]) -> None:
        self.spellings = {name: [folded(each) for each in (name, *others)] for name, others in columns.items()}
        self.units = {name: _usual_unit(name, others) for name, others in columns.items()}
        self._bare: dict[str, list[str]] = {}
        self._names_by_stem: dict[str, dict[str, int]] = {}
        for name, others in columns.items():
            known = name, *others, *_COMMON.get(name, "").split()
            self._bare[name] = list(map(folded, known))
            for rank, each in enumerate(known):
                for stem in (each, re.sub(r"_(?:km[_/]s|km|m|s)$", "", each)):
                    self._names_by_stem.setdefault(folded(stem), {}).setdefault(name, rank)

    def find(self, header: Sequence[str]) -> dict[str, list[Column]]:
        """For each name, the columns that fit it best. More than one is a mistake in the file."""
        places: dict[str, list[int]] = {}
        fits: dict[str, dict[int, tuple[tuple[bool, int], str]]] = {}
        for index, heading in enumerate(header):
            places.setdefault(folded(heading), []).append(index)
            for name, rank, qualifier in self._readings(heading):
                fits.setdefault(name, {})[index] = (self._is_second_best(name, qualifier), rank), qualifier
        exact = {name: next((places[s] for s in each if s in places), []) for name, each in self.spellings.items()}
        taken = {index for indices in exact.values() for index in indices}
        found = {}
        for name, indices in exact.items():
            fitting = fits.get(name, {})
            if not indices and (free := {at: fit[0] for at, fit in fitting.items() if at not in taken}):
                best = min(free.values())
                indices = [at for at, rank in free.items() if rank == best]
            if indices:
                found[name] = [Column(at, header[at], fitting[at][1] if at in fitting else "") for at in indices]
        return found

    def likely_meant(self, heading: str) -> str | None:
        """The name of which a heading looks like a misspelling."""
        typed = folded(_BRACKETS.sub("", heading))
        for name, known in self._bare.items() if 4 < len(typed) < 40 else ():
            alike = difflib.get_close_matches(typed, known, cutoff=0.88)
            if any(each not in typed for each in alike + [each for each in known if sorted(each) == sorted(typed)]):
                return name
        return None

    def _readings(self, heading: str) -> Iterator[tuple[str, int, str]]:
        """Each name that the heading may stand for, with the rank of its spelling and the rest of the heading."""
        if len(heading) > 100:
            return
        outside, bracketed = _BRACKETS.sub(" ", heading), " ".join(_BRACKETS.findall(heading))
        parts = words(outside)
        whole = "".join(parts)
        # An offset keeps its sign, which words do not.
        offset = "".join(re.findall(r"(?i)(?<=utc|gmt) ?[-+][\d:]+", outside))
        splits = [("".join(parts[:count]), " ".join(parts[count:])) for count in range(1, len(parts) + 1)]
        splits += [(whole.removesuffix(unit), unit) for unit in ("km", "m") if len(parts) == 1 and whole.endswith(unit)]
        for stem, rest in splits:
            qualifier = f"{re.sub(r'[ 0-9]+$', '', rest) + offset if offset else rest} {bracketed}".strip()
            for name, rank in self._names_by_stem.get(stem, {}).items():
                if self._fits(name, stem, rest, qualifier):
                    yield name, rank, qualifier

    def _fits(self, name: str, stem: str, rest: str, qualifier: str) -> bool:
        if unit := self.units[name]:
            return bool(unit_in(qualifier, units_like(unit))) or (
                stem in self._bare[name] and not without_remarks(rest)
            )
        if name in DIRECTIONS:
            return direction_in(rest) in ("", *DIRECTIONS[name])
        # A name without a unit cannot take a length: nothing says what to convert it to.
        if unit_in(qualifier, ("km", "m", "ft", "mi")) or stem not in self._bare[name]:
            return False
        return (
            not rest or (name == "time" and bool(unit_in(rest, DURATIONS))) or bool(_OF_A_TIME.fullmatch(folded(rest)))
        )

    def _is_second_best(self, name: str, qualifier: str) -> bool:
        if unit := self.units[name]:
            return unit_in(qualifier, units_like(unit)) != unit
        return name in ("time", "date") and not re.search("(?i)utc|gmt", qualifier)


def is_qualifier(cell: str) -> bool:
    """Whether a cell under a heading could be its unit, or the form of its times."""
    units = "km", "m", "ft", "km/s", "m/s", "s", "ms"
    angle = re.fullmatch(r"(?i)(?:°|deg|degrees?)[ _]?(?:[nsew]|north|south|east|west)?", cell)
    return bool(angle or _BRACKETS.fullmatch(cell) or unit_in(cell, units) or _OF_A_TIME.fullmatch(folded(cell)))


def _usual_unit(name: str, others: Sequence[str]) -> str:
    """That in its name, or else in another spelling."""
    if name in ("vp", "vs"):
        return "km/s"
    spellings = () if name == "time" or name in DIRECTIONS else (name, *others)
    return next((unit for each in spellings for suffix, unit in _SUFFIXES.items() if each.endswith(suffix)), "")
