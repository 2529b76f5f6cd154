"""Picks a set of files that belong together, from a folder that may hold several for one program."""

from collections.abc import Sequence

from .kinds import Source


def covering_grids(rules: Source, candidates: Sequence[Source]) -> list[Source]:
    """The fewest ttgrid files, taken greedily, that define the grids which an orbassoc file names."""
    wanted, chosen = set(rules.members("grid_params")), []
    files = [each for each in in_order(candidates) if each.kind == "ttgrid"]
    while files:
        best = max(files, key=lambda file: len(wanted.intersection(file.members("grids"))))
        if wanted.isdisjoint(best.members("grids")):
            break
        chosen.append(best)
        wanted -= set(best.members("grids"))
    return chosen


def best_rules(sources: Sequence[Source]) -> list[Source]:
    """The orbassoc file with the greatest share of its grids defined, if there is any."""
    defined = {name for each in sources if each.kind == "ttgrid" for name in each.members("grids")}

    def share(source: Source) -> float:
        names = source.members("grid_params")
        return len(defined.intersection(names)) / max(len(names), 1)

    return sorted((each for each in in_order(sources) if each.kind == "orbassoc"), key=share, reverse=True)[:1]


def in_order(sources: Sequence[Source], like: Sequence[Source] = ()) -> list[Source]:
    """First the file with the program's own name, then those whose names end as one of `like` does."""
    endings = {each.path.stem.partition("_")[2] for each in like}

    def rank(source: Source) -> tuple[bool, bool, bool]:
        stem = source.path.stem
        return stem != source.kind, not stem.startswith(source.kind), stem.partition("_")[2] not in endings

    return sorted(sources, key=rank)
