"""orbline templates stack."""

from statistics import median
from typing import Annotated

import typer

from orbline.errors import OrblineError
from orbline.rundir import RunDir
from orbline.times import EARLIEST_NS, LATEST_NS

from ..inspect.options import Waveforms
from ..listing import Folder


def stack(
    folder: Folder,
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="Templates that have detections.")],
    waveforms: Waveforms = None,
    best: Annotated[int, typer.Option(min=1, max=1000, help="The most detections in a stack.")] = 20,
    min_correlation: Annotated[float, typer.Option(min=0, max=1, help="The mean that a detection needs.")] = 0.4,
    phase_weighted: Annotated[bool, typer.Option("--phase-weighted", help="Damp what is not coherent.")] = False,
) -> None:
    """Stack a template with its best detections, as a new template NAME-stack.

    Example: orbline templates stack run 20190704t170623_850 --phase-weighted
    """
    from orbline import db
    from orbline.progress import progress_bar
    from orbline.services.match import settings
    from orbline.services.match.detections import read_detections
    from orbline.services.match.stack import best_detections, stack_template
    from orbline.services.waveforms import open_waveforms
    from orbline.templates import find_template, own_store

    run = RunDir.open(folder)
    templates = [find_template(run, name) for name in dict.fromkeys(names)]
    database, rules, fetch = db.open_database(run), settings.load(run), open_waveforms(run, waveforms or ()).fetch
    failures = []
    for template in templates:
        found = [peak.match for peak in read_detections(database, rules, (EARLIEST_NS, LATEST_NS), [template.name])]
        if not (matches := best_detections(template, found, best, min_correlation)):
            lower = best_detections(template, found, 1, 0)
            remedy = f"its best has {abs(lower[0].mean):.2f}" if lower else "`orbline match` finds them"
            failures.append(f"{template.name} has no detection of another event at --min-correlation; {remedy}")
            continue
        with progress_bar("stacking", len(matches)) as tick:
            made = stack_template(template, matches, fetch, rules, phase_weighted, tick)
        if made is None:
            failures.append(f"the waveforms lack the detections of {template.name}; name recordings with --waveforms")
            continue
        own_store(run).save(made)
        snrs = [(old.snr, new.snr or 0) for old, new in zip(template.traces, made.traces, strict=True) if old.snr]
        gain = "; median SNR from {:.1f} to {:.1f}".format(*map(median, zip(*snrs, strict=True))) if snrs else ""
        typer.echo(f"Made {made.name}, the {made.source}{gain}", err=True)
    for failure in failures[:-1]:
        typer.echo(failure, err=True)
    if failures:
        raise OrblineError(failures[-1])
