"""An account of the associator's work as plain text."""

import textwrap

from orbline.figures import table

from .association import LISTED_S
from .association_account import Account, CandidateRow

_WIDTH = 110


def as_text(account: Account) -> str:
    arrivals = [
        (a.station, f"{a.distance_km:.1f}", a.phase, a.predicted[11:22], _number(a.residual_s, "+.2f"), a.words)
        for a in account.arrivals
    ]
    blocks = [
        f"{account.time}\n" + wrapped(account.answer, *account.details),
        f"Candidates within {LISTED_S:g} s\n{_candidates(account.candidates)}",
        f"Stored by the run itself\n{_candidates(account.stored)}",
        arrivals and "Arrivals\n" + _indented(table(("station", "km", "phase", "due", "residual", "pick"), arrivals)),
        wrapped(account.basis),
    ]
    return "\n\n".join(block for block in blocks if isinstance(block, str))


def _candidates(rows: list[CandidateRow]) -> str:
    cells = [
        (
            row.time[11:22],
            *map(_number, (row.latitude, row.longitude, row.depth_km), (".3f", ".3f", ".1f")),
            row.picks,
            _number(row.score, ".1f"),
            row.verdict,
        )
        for row in rows
    ]
    headings = ("time", "latitude", "longitude", "depth", "picks", "score", "verdict")
    return _indented(table(headings, cells) if rows else "none")


def _number(value: float | None, form: str) -> str | None:
    return None if value is None else format(value, form)


def wrapped(*sentences: str) -> str:
    return "\n".join(textwrap.fill(sentence, _WIDTH) for sentence in sentences)


def _indented(text: str) -> str:
    return textwrap.indent(text, "  ")
