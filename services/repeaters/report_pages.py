"""The report's HTML. It has no script and refers only to files beside it."""

from collections.abc import Iterable, Mapping, Sequence

from orbline.figures import age
from orbline.htmlpage import Markup, image, page, table, tag, text
from orbline.times import iso

from .gallery import FAMILY_PICTURES
from .history import Totals
from .sheets import Row, longevity_s, median_interval_s

MOST_MEMBERS = 500
_STYLE = """
:root { color-scheme: light dark } body { max-width: 84rem } p { margin: .4rem 0 }
img { display: block; width: 100%; margin: .8rem 0; border-radius: 6px }
.columns { display: grid; gap: 0 .8rem; grid-template-columns: repeat(auto-fit, minmax(min(100%, 28rem), 1fr)) }
table { width: 100% } th { font-weight: 500; opacity: .72; white-space: nowrap }
"""
_COLUMNS_OF_PICTURES = ("members", "course"), ("stations", "matrix", "spectrum")


def family_file(family_id: int, ending: str = ".html") -> str:
    return f"family-{family_id}{ending}"


def index_page(name: str, totals: Totals, families: Sequence[Row], timelines: Mapping[str, str]) -> bytes:
    """`timelines` are headings by file."""
    title = f"Repeating earthquakes of {name}"
    parts = [tag("h1", title)]
    if totals.first_ns is None or totals.last_ns is None:
        how = "<code>orbline repeaters</code> on recordings, or the <code>repeaters</code> task on live data"
        return page(title, _STYLE, [*parts, text(Markup(f"There are no triggers yet. They come from {how}."))])
    counts = {"Triggers": totals.triggers, "Repeaters": totals.repeaters, "Families": len(families)}
    counts |= {"Orphans": totals.orphans, "Rejected": totals.rejected}
    parts += [
        text(" · ".join(f"{label} {count:,}" for label, count in counts.items())),
        text(f"From {_time(iso(totals.first_ns))} to {_time(iso(totals.last_ns))} UTC.", "note"),
        _nav({"#families": "Families"} | {file: file for file in ("families.csv", "repeaters.csv", "triggers.csv")}),
    ]
    for file, heading in timelines.items():
        about = "Rate of triggers, frequency index, and the families' occurrence and longevity"
        parts += [tag("h2", heading), _picture(file, about)]
    rows = (
        (
            tag("a", f"Family {row['family_id']}", href=family_file(row["family_id"])),
            *(f"{row['members']:,}", _time(row["first"]), _time(row["last"]), age(longevity_s(row))),
            _number(row["frequency_index"], 2),
        )
        for row in sorted(families, key=lambda row: -row["members"])
    )
    listed = _table(("Family", "Members", "First (UTC)", "Last (UTC)", "Longevity", "Frequency index"), rows)
    none = text("No two triggers are alike yet, or their families have been removed.")
    return page(title, _STYLE, [*parts, tag("h2", "Families", id="families"), listed if families else none])


def family_page(name: str, family: Row, members: Sequence[Row], beside: tuple[int | None, int | None]) -> bytes:
    """`beside` are the ids of the families before and after it."""
    family_id, located = family["family_id"], sum("event_id" in row for row in members)
    links = {"index.html": "All families"}
    links |= {family_file(each): words for each, words in zip(beside, ("Previous", "Next"), strict=True) if each}
    facts = [f"{len(members):,} members", f"{located:,} located", f"longevity {age(longevity_s(family))}"]
    facts += [f"median inter-event time {age(median_interval_s(members)) or '-'}"]
    facts += [f"mean frequency index {_number(family['frequency_index'], 2)}"]
    columns = (
        tag("div", *(_picture(family_file(family_id, f"-{kind}.png"), FAMILY_PICTURES[kind]) for kind in kinds))
        for kinds in _COLUMNS_OF_PICTURES
    )
    first, last, core = (_time(family[key]) for key in ("first", "last", "core_time"))
    headings = "Time (UTC)", "CC on joining", "Amplitude", "Frequency index", "First station", "Event"
    parts = [
        _nav(links | {family_file(family_id, ".csv"): "Members as CSV"}),
        tag("h1", f"Family {family_id}"),
        text(" · ".join(facts)),
        text(f"From {first} to {last} UTC. The core, in red, is of {core}.", "note"),
        tag("div", *columns, kind="columns"),
        tag("h2", "Members" if len(members) <= MOST_MEMBERS else f"The newest {MOST_MEMBERS} members"),
        _table(headings, map(_member, members[-MOST_MEMBERS:])),
    ]
    return page(f"Family {family_id} of {name}", _STYLE, parts)


def _member(row: Row) -> tuple[str, ...]:
    event = []
    if "event_id" in row:
        event = [row["event_id"], f"{row['latitude']:.3f}, {row['longitude']:.3f}"]
        event += [] if row["depth_km"] is None else [f"{row['depth_km']:.1f} km deep"]
        event += [] if row["magnitude"] is None else [f"{row['magtype'] or 'M'} {row['magnitude']:.1f}"]
    return (
        Markup(_time(row["time"], 22) + " <b>core</b>" * row["core"]),
        *(_number(row["cc"], 2), f"{row['amplitude']:,g}", _number(row["frequency_index"], 2)),
        *(row["first_station"], " · ".join(event)),
    )


def _table(headings: Sequence[str], rows: Iterable[Sequence[str | None]]) -> Markup:
    return table(headings, ([cell or "-" for cell in row] for row in rows))


def _nav(links: Mapping[str, str]) -> Markup:
    return tag("nav", *(tag("a", words, href=address) for address, words in links.items()))


def _picture(file: str, about: str) -> Markup:
    return tag("a", image(file, about), href=file)


def _time(time: str, letters: int = 19) -> str:
    return time[:letters].replace("T", " ")


def _number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"
