"""An inquiry beside what the run stored, as the rows and sentences that the command and the page both show."""

from dataclasses import dataclass

import sqlalchemy as sa

from orbline import db
from orbline.channels import station_of
from orbline.figures import counted
from orbline.packets import Detection, Origin, Rejection
from orbline.times import NS, iso, to_ns

from ..assoc.pool import FREE
from . import association_words as say
from .association import LEAD_S, LEFT_OUT, LISTED_S, Inquiry
from .association_inputs import Setup, read_rejections
from .association_rerun import Candidate, Target
from .association_survey import Expected

_LONGER_LEAD_S = 3600.0
_MOST_PICKS = 20_000
"""In the lead, which a large or busy network therefore has shorter."""
_LEAST_LEAD_S = 60.0


@dataclass
class CandidateRow:
    time: str
    latitude: float | None
    longitude: float | None
    depth_km: float | None
    picks: int
    score: float | None
    """The significance; with `significance no`, the count of picks and how well they agree."""
    verdict: str
    taken: bool
    evid: int | None = None


@dataclass
class ArrivalRow:
    station: str
    distance_km: float
    phase: str
    predicted: str
    residual_s: float | None
    channel: str
    words: str


@dataclass
class Account:
    time: str
    taken: bool
    answer: str
    details: list[str]
    candidates: list[CandidateRow]
    stored: list[CandidateRow]
    arrivals: list[ArrivalRow]
    basis: str


def inquire(setup: Setup, target: Target, database: sa.Engine, lead_s: float | None = None) -> Inquiry:
    """Without a given lead, a longer one is tried if the verdict is not that of the run itself."""
    if lead_s is not None:
        return Inquiry(setup, target, lead_s)
    inquiry = Inquiry(setup, target, _affordable_s(setup, target, LEAD_S))
    if setup.as_run and inquiry.rerun.lead_s == LEAD_S and _differs(inquiry, _stored(database, target.time_ns)):
        return Inquiry(setup, target, _affordable_s(setup, target, _LONGER_LEAD_S))
    return inquiry


def answer_of(inquiry: Inquiry, database: sa.Engine) -> str:
    """The inquiry's one line, after the run's own verdict where that was another."""
    stored = _stored(database, inquiry.target.time_ns)
    if not (inquiry.rerun.setup.as_run and _differs(inquiry, stored)):
        return inquiry.answer()
    then = [row for place, row in stored if inquiry.target.matches(place) and row.taken != bool(inquiry.event)]
    return f"in the run, {then[0].verdict if then else 'no event'}; but in the rerun, {inquiry.answer()}"


def account_of(inquiry: Inquiry, database: sa.Engine) -> Account:
    rerun, answer, stored = inquiry.rerun, answer_of(inquiry, database), _stored(database, inquiry.target.time_ns)
    listed = inquiry.candidates + ([inquiry.probed] if inquiry.probed and not inquiry.refused else [])
    picks = sum(isinstance(each, Detection) for each in rerun.heard)
    why_other = "The settings have changed since the run, or it had learned other rates from its longer past."
    return Account(
        iso(inquiry.target.time_ns),
        inquiry.event is not None,
        f"{answer[0].upper()}{answer[1:]}.",
        [why_other] * (answer != inquiry.answer()) + inquiry.details(),
        [_candidate_row(inquiry, each) for each in sorted(listed, key=lambda each: each.place.time_ns)],
        [row for _, row in stored],
        [_arrival_row(inquiry, each) for each in inquiry.arrivals],
        f"The associator was run again on {counted(picks, 'stored pick' if rerun.setup.stored else 'fresh pick')} "
        f"from {say.clock(rerun.start_ns)[:8]} to {say.clock(rerun.end_ns)[:8]}.",
    )


def _affordable_s(setup: Setup, target: Target, lead_s: float) -> float:
    picks = setup.stored(target.time_ns - to_ns(lead_s), target.time_ns) if setup.stored else []
    if len(picks) <= _MOST_PICKS:
        return lead_s
    return max((target.time_ns - picks[-_MOST_PICKS].time_ns) / NS, _LEAST_LEAD_S)


def _differs(inquiry: Inquiry, stored: list[tuple[Target, CandidateRow]]) -> bool:
    if inquiry.event and inquiry.event.place.latitude is None:
        return False  # A distant event is stored under its origin time, minutes earlier.
    return any(row.taken and inquiry.target.matches(place) for place, row in stored) != bool(inquiry.event)


def _candidate_row(inquiry: Inquiry, candidate: Candidate) -> CandidateRow:
    solution, words = candidate.solution, say.verdict(candidate, inquiry.rerun)
    score = solution.score if solution.significance is None else solution.significance
    time_ns, latitude, longitude, depth_km, _ = candidate.place
    return CandidateRow(
        iso(time_ns), latitude, longitude, depth_km, len(solution.ids), score, words, not candidate.reason
    )


def _arrival_row(inquiry: Inquiry, each: Expected) -> ArrivalRow:
    if each.pick is None:
        silence = inquiry.silences[each.site, each.phase]
        channel, words = silence.channel, silence.words
    else:
        channel, words = (
            each.pick.channel,
            _fate(inquiry, each) + (f"; SNR {each.pick.snr:.1f}" if each.pick.snr else ""),
        )
    station = station_of(channel) if channel else inquiry.rerun.workings.sites.epochs[each.site].station
    return ArrivalRow(station, each.distance_km, "PS"[each.phase], iso(each.time_ns), each.residual_s, channel, words)


def _fate(inquiry: Inquiry, each: Expected) -> str:
    if each.left_out:
        return f"left out: {LEFT_OUT[each.left_out]}"
    if inquiry.event and each.owner == inquiry.event.number:
        return "used" if each.pick_id in inquiry.event.solution.ids else "attached, but does not define"
    if each.owner != FREE:
        return f"held by {inquiry.owner(each.owner)}"
    return "in the candidate" if inquiry.subject and each.pick_id in inquiry.subject.solution.ids else "free"


def _stored(database: sa.Engine, time_ns: int) -> list[tuple[Target, CandidateRow]]:
    """What the run itself made of the moment."""

    def row(of: Origin | Rejection, picks: int, words: str, evid: int | None) -> tuple[Target, CandidateRow]:
        place = of.latitude, of.longitude, of.depth_km
        shown = CandidateRow(iso(of.time_ns), *place, picks, of.significance, words, evid is not None, evid)
        return Target(of.time_ns, *place), shown

    span = time_ns - to_ns(LISTED_S), time_ns + to_ns(LISTED_S)
    rows = [row(each, each.picks, f"refused: {each.reason}", None) for each in read_rejections(database, *span)]
    for evid, origin, *_ in db.read_events(database, *span, own=True, false=True):
        if origin.arrivals:
            rows.append(row(origin, sum(each.defining for each in origin.arrivals), f"event {evid}", evid))
    return sorted(rows, key=lambda pair: pair[0].time_ns)
