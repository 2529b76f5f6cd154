"""`orbline cluster` groups events by their waveforms, and `orbline clusters` lists what it stored."""

import re
import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orbline.cli.listing import End, Folder, Form, Format, Start, parse_span
from orbline.errors import OrblineError
from orbline.rundir import RunDir

if TYPE_CHECKING:
    from orbline.db.clusters import Member

DEFAULT_NAME = "default"


class Method(StrEnum):
    dbscan = "dbscan"
    hierarchical = "hierarchical"
    space_time = "space_time"
    moveout = "moveout"


def register(app: typer.Typer) -> None:
    app.command()(cluster)
    app.command()(clusters)


def _override(help: str, **more: Any) -> Any:
    return typer.Option(help=help, show_default="cluster.pf's", rich_help_panel="Grouping", **more)


def cluster(
    folder: Folder,
    waveforms: Annotated[
        list[Path] | None, typer.Argument(help="Files, folders and SDS trees.", show_default="the cache or the archive")
    ] = None,
    catalog: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="QuakeML, Nordic, Pyrocko or CSV. May be repeated.", show_default="the catalogue"
        ),
    ] = None,
    picks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For --catalog: CSV, markers, QuakeML, or a folder.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Settings as .pf or YAML, or a configuration of Clusty.")
    ] = None,
    start: Start = None,
    end: End = None,
    method: Annotated[Method | None, _override("How events are grouped.")] = None,
    eps: Annotated[float | None, _override("Neighbours are within this of a similarity of 1.")] = None,
    min_pts: Annotated[int | None, _override("The events that it takes to start a cluster.")] = None,
    similarity: Annotated[
        str | None,
        _override("max, mean, median, trimmed_mean, product, product_ps or peak_difference.", metavar="FORMULA"),
    ] = None,
    name: Annotated[str, typer.Option(help="The result replaces any of this name.")] = DEFAULT_NAME,
    output: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="For the files.", show_default="DIR/clusters/NAME")
    ] = None,
    hypodd: Annotated[bool, typer.Option("--hypodd", help="Also write hypoDD's input.")] = False,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Draw no pictures.")] = False,
    no_stacks: Annotated[bool, typer.Option("--no-stacks", help="Make no stacks, bases or relative moments.")] = False,
    format: Form = Format.table,
    jobs: Annotated[int | None, typer.Option(min=1, max=1024, help="Processes.", show_default="all cores")] = None,
) -> None:
    """Group events by the likeness of their waveforms, and list each with its cluster; -1 is none.

    Correlations are cached, so another --eps or --method is quick.

    Example: orbline cluster run waveforms/ --catalog events.csv --picks picks.csv --hypodd
    """
    run, span = RunDir.open(folder), parse_span(start, end)
    if not re.fullmatch(r"\w[\w.+-]{0,59}", name):
        raise OrblineError(f"--name {name!r:.80} names a folder too; use up to 60 letters, digits and _ . + -")

    from orbline import pf, settings
    from orbline.kernel_cache import load_kernels_lightly
    from orbline.services.cluster.command import Request, cluster_events, load_config
    from orbline.services.cluster.settings import ClusterSettings

    def given(**values: Any) -> pf.Map:
        return pf.Map(pf.plain({key: each for key, each in values.items() if each is not None}), "the command line")

    load_kernels_lightly()
    loaded = load_config(run, config)
    changes = pf.Map(
        {"grouping": given(method=method, eps=eps, min_pts=min_pts), "similarity": given(method=similarity)}
    )
    rules = settings.read(ClusterSettings, changes, base=loaded.settings)
    if eps is not None and not rules.grouping.needs_waveforms:
        raise OrblineError(
            f"--eps means nothing to {rules.grouping.method}; its limits are in cluster.pf, under grouping"
        )
    request = Request(
        waveforms or (), catalog or (), picks, span, name, output, hypodd, not no_plots, not no_stacks, jobs
    )
    _write(cluster_events(run, loaded._replace(settings=rules), request), format)


def clusters(
    folder: Folder,
    name: Annotated[
        str | None, typer.Option(help="Of the clustering.", show_default=f"{DEFAULT_NAME}, or the only one")
    ] = None,
    cluster_id: Annotated[int | None, typer.Option("--cluster", metavar="ID", help="Only this one's members.")] = None,
    format: Form = Format.table,
) -> None:
    """List a clustering that `orbline cluster` has stored.

    Example: orbline clusters run --cluster 1 --format csv
    """
    from orbline import db
    from orbline.db.clusters import clustering_names, read_clustering

    database = db.open_database(RunDir.open(folder))
    if not (names := clustering_names(database)):
        raise OrblineError("no clustering is stored; make one with `orbline cluster`")
    name = name or (names[0] if len(names) == 1 else DEFAULT_NAME)
    if name not in names:
        raise OrblineError(f"no clustering is called {name!r:.80}; give --name with one of {', '.join(names)}")
    members = [each for each in read_clustering(database, name) if cluster_id in (None, each.cluster_id)]
    if not members:
        raise OrblineError(f"{name} has no cluster {cluster_id}; leave out --cluster to see them all")
    _write(members, format)


def _write(members: "Iterable[Member]", format: Format) -> None:
    from orbline.listing import write_rows
    from orbline.services.cluster.listing import COLUMNS, member_row

    write_rows(map(member_row, members), COLUMNS, format, sys.stdout)
