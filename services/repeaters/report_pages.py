"""The report's HTML. It has no script and refers only to files beside it."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from orbline.figures import age
from orbline.times import iso

from .gallery import FAMILY_PICTURES
from .history import Totals
from .sheets import Row, longevity_s, median_interval_s

MOST_MEMBERS = 500
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><link rel="icon" href="data:,"><style>{style}</style>
</head>
<body>
{body}
</body>
</html>
"""
_STYLE = """
:root { color-scheme: light dark }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 84rem; margin: 1.2rem auto; padding: 0 .8rem;
  font-variant-numeric: tabular-nums }
h1 { font-size: 1.5rem; margin: .4rem 0; overflow-wrap: anywhere } h2 { font-size: 1.1rem; margin: 1.6rem 0 .4rem }
p { margin: .4rem 0 } nav { display: flex; flex-wrap: wrap; gap: 0 1.2rem } .note, th { opacity: .72 }
img { display: block; width: 100%; margin: .8rem 0; border-radius: 6px }
.columns { display: grid; gap: 0 .8rem; grid-template-columns: repeat(auto-fit, minmax(min(100%, 28rem), 1fr)) }
.scroll { overflow-x: auto } table { width: 100%; border-collapse: collapse } th { font-weight: 500 }
th, td { padding: .2rem 1rem .2rem 0; text-align: left; white-space: nowrap; border-bottom: 1px solid #8884 }
"""
_COLUMNS_OF_PICTURES = ("members", "course"), ("stations", "matrix", "spectrum")


def family_file(family_id: int, ending: str = ".html") -> str:
    return f"family-{family_id}{ending}"


def index_page(name: str, totals: Totals, families: Sequence[Row], timelines: Mapping[str, str]) -> bytes:
    """`timelines` are headings by file."""
    title = f"Repeating earthquakes of {name}"
    parts = [f"<h1>{escape(title)}</h1>"]
    if totals.first_ns is None or totals.last_ns is None:
        how = "<code>orbline repeaters</code> on recordings, or the <code>repeaters</code> task on live data"
        return _page(title, [*parts, f"<p>There are no triggers yet. They come from {how}.</p>"])
    counts = {"Triggers": totals.triggers, "Repeaters": totals.repeaters, "Families": len(families)}
    counts |= {"Orphans": totals.orphans, "Rejected": totals.rejected}
    parts += [
        _text(" · ".join(f"{label} {count:,}" for label, count in counts.items())),
        _text(f"From {_time(iso(totals.first_ns))} to {_time(iso(totals.last_ns))} UTC.", "note"),
        _nav({"#families": "Families"} | {file: file for file in ("families.csv", "repeaters.csv", "triggers.csv")}),
    ]
    for file, heading in timelines.items():
        about = "Rate of triggers, frequency index, and the families' occurrence and longevity"
        parts += [f"<h2>{escape(heading)}</h2>", _picture(file, about)]
    rows = (
        (
            _link(family_file(row["family_id"]), f"Family {row['family_id']}"),
            *(f"{row['members']:,}", _time(row["first"]), _time(row["last"]), age(longevity_s(row))),
            _number(row["frequency_index"], 2),
        )
        for row in sorted(families, key=lambda row: -row["members"])
    )
    table = _table(("Family", "Members", "First (UTC)", "Last (UTC)", "Longevity", "Frequency index"), rows)
    none = _text("No two triggers are alike yet, or their families have been removed.")
    return _page(title, [*parts, '<h2 id="families">Families</h2>', table if families else none])


def family_page(name: str, family: Row, members: Sequence[Row], beside: tuple[int | None, int | None]) -> bytes:
    """`beside` are the ids of the families before and after it."""
    family_id, located = family["family_id"], sum("event_id" in row for row in members)
    links = {"index.html": "All families"}
    links |= {family_file(each): text for each, text in zip(beside, ("Previous", "Next"), strict=True) if each}
    facts = [f"{len(members):,} members", f"{located:,} located", f"longevity {age(longevity_s(family))}"]
    facts += [f"median inter-event time {age(median_interval_s(members)) or '-'}"]
    facts += [f"mean frequency index {_number(family['frequency_index'], 2)}"]
    columns = (
        "".join(_picture(family_file(family_id, f"-{kind}.png"), FAMILY_PICTURES[kind]) for kind in kinds)
        for kinds in _COLUMNS_OF_PICTURES
    )
    first, last, core = (_time(family[key]) for key in ("first", "last", "core_time"))
    headings = "Time (UTC)", "CC on joining", "Amplitude", "Frequency index", "First station", "Event"
    parts = [
        _nav(links | {family_file(family_id, ".csv"): "Members as CSV"}),
        f"<h1>Family {family_id}</h1>",
        _text(" · ".join(facts)),
        _text(f"From {first} to {last} UTC. The core, in red, is of {core}.", "note"),
        f'<div class="columns">{"".join(f"<div>{column}</div>" for column in columns)}</div>',
        f"<h2>{'Members' if len(members) <= MOST_MEMBERS else f'The newest {MOST_MEMBERS} members'}</h2>",
        _table(headings, map(_member, members[-MOST_MEMBERS:])),
    ]
    return _page(f"Family {family_id} of {name}", parts)


def _member(row: Row) -> tuple[str, ...]:
    event = []
    if "event_id" in row:
        event = [row["event_id"], f"{row['latitude']:.3f}, {row['longitude']:.3f}"]
        event += [] if row["depth_km"] is None else [f"{row['depth_km']:.1f} km deep"]
        event += [] if row["magnitude"] is None else [f"{row['magtype'] or 'M'} {row['magnitude']:.1f}"]
    return (
        _time(row["time"], 22) + " <b>core</b>" * row["core"],
        *(_number(row["cc"], 2), f"{row['amplitude']:,g}", _number(row["frequency_index"], 2)),
        *(escape(row["first_station"]), escape(" · ".join(event))),
    )


def _page(title: str, parts: Iterable[str]) -> bytes:
    return _PAGE.format(title=escape(title), style=_STYLE, body="\n".join(parts)).encode(errors="replace")


def _table(headings: Sequence[str], rows: Iterable[Sequence[str | None]]) -> str:
    """The cells must be HTML already."""
    lines = ["<tr>" + "".join(f"<th>{each}</th>" for each in headings) + "</tr>"]
    lines += ["<tr>" + "".join(f"<td>{cell or '-'}</td>" for cell in row) + "</tr>" for row in rows]
    return '<div class="scroll"><table>\n' + "\n".join(lines) + "\n</table></div>"


def _text(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def _link(address: str, text: str) -> str:
    return f'<a href="{address}">{text}</a>'


def _nav(links: Mapping[str, str]) -> str:
    return f"<nav>{''.join(_link(*each) for each in links.items())}</nav>"


def _picture(file: str, about: str) -> str:
    return _link(file, f'<img src="{file}" alt="{escape(about)}">')


def _time(time: str, letters: int = 19) -> str:
    return time[:letters].replace("T", " ")


def _number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"
