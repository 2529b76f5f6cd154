"""orbline templates cut."""

from collections import Counter
from enum import StrEnum
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated

import typer

from orbline.errors import OrblineError
from orbline.figures import counted

from ..inspect.options import Waveforms
from ..listing import End, Folder, Start, parse_span
from .detections import EventsOnly, Names

_LONGEST_S = 3600
_TEMPLATES_KEPT = 300


class FileFormat(StrEnum):
    mseed = "mseed"
    sac = "sac"


def cut(
    folder: Folder,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the files go.")],
    names: Names = None,
    before: Annotated[float, typer.Option(metavar="S", help="Seconds before the origin time.")] = 5.0,
    after: Annotated[float, typer.Option(metavar="S", help="Seconds after the template's last trace.")] = 10.0,
    processed: Annotated[bool, typer.Option("--processed", help="Filter and resample as for matching.")] = False,
    format: Annotated[FileFormat, typer.Option(help="A file, or a folder of SAC files, each.")] = FileFormat.mseed,
    start: Start = None,
    end: End = None,
    events_only: EventsOnly = False,
    waveforms: Waveforms = None,
) -> None:
    """Write the waveforms of each detection: every component of its template's sensors. No file is replaced.

    Example: orbline templates cut run --events-only --output detections
    """
    from orbline import db
    from orbline.channels import sensor_of
    from orbline.network import Network
    from orbline.processing import Processed
    from orbline.progress import progress_bar
    from orbline.rundir import RunDir
    from orbline.services.inspectors.source import open_source
    from orbline.services.match import cutouts, settings
    from orbline.services.match.detections import check_names, read_detections
    from orbline.templates import find_template

    if not (0 <= before <= _LONGEST_S and 0 <= after <= _LONGEST_S):
        raise OrblineError(f"--before and --after take 0 to {_LONGEST_S} seconds")
    if output.exists() and not output.is_dir():
        raise OrblineError(f"{output} is a file; --output names a folder")
    span, run = parse_span(start, end), RunDir.open(folder)
    check_names(run, database := db.open_database(run), names or [])
    if not (peaks := read_detections(database, settings.load(run), span, names or [], events_only)):
        raise OrblineError("there are no such detections; `orbline match` finds them")
    source = open_source(run, waveforms or ())
    load = lru_cache(_TEMPLATES_KEPT)(lambda name: find_template(run, name))
    stations = cache(lambda: Network.load(run, responses=False).stations)

    files: Counter[str] = Counter()
    left_out: Counter[str] = Counter()
    with progress_bar("Cutting", len(peaks)) as tick:
        for match in (peak.match for peak in peaks):
            tick(1)
            try:
                template = load(match.template)
            except OrblineError:
                left_out["their template is gone or damaged"] += 1
                continue
            sensors = set(map(sensor_of, template.channels))
            channels = [channel for channel in source.channels if sensor_of(channel) in sensors]
            window = cutouts.span_of(template, match, before, after)
            if processed:
                pieces = cutouts.processed_pieces(Processed(source.fetch, template.processing), channels, window)
            else:
                pieces = cutouts.raw_pieces(source.fetch, channels, window)
            if not pieces:
                left_out["the waveforms lack them; name the recordings with --waveforms"] += 1
                continue
            sac = format == FileFormat.sac
            made = (
                cutouts.sac_files(template, match, pieces, stations()) if sac else cutouts.miniseed_files(match, pieces)
            )
            files.update(cutouts.write_new(output / name, content) for name, content in made)
    _report(files, left_out, output)


def _report(files: Counter[str], left_out: Counter[str], output: Path) -> None:
    from orbline.services.match.cutouts import IN_THE_WAY, SAME, WRITTEN

    same = f"; {files[SAME]:,} were there already" if files[SAME] else ""
    typer.echo(f"Wrote {counted(files[WRITTEN], 'file')} to {output}{same}", err=True)
    for reason, count in left_out.items():
        typer.echo(f"Detections left out, {count:,}: {reason}", err=True)
    if files[IN_THE_WAY]:
        raise OrblineError(
            f"{files[IN_THE_WAY]:,} not written, as other files have their names; choose another --output"
        )
    if not files:
        raise typer.Exit(1)
