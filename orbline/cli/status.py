"""`orbline status`."""

from pathlib import Path
from typing import Annotated

import typer

from orbline.cli.figures import age, size, table


def register(app: typer.Typer) -> None:
    app.command()(status)


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
) -> None:
    """Show each task's state, load and latency, and what it has dropped.

    Example: orbline status run
    """
    import msgspec

    from orbline.rundir import RunDir
    from orbline.supervisor.status import gather

    found = gather(RunDir.open(folder))
    if as_json:
        return print(msgspec.json.format(msgspec.json.encode(found)).decode())
    if found.running:
        print(f"The system is up since {found.started}, with supervisor pid {found.pid}.")
    elif found.started:
        print(f"The system is down. Its last run started at {found.started}.")
    else:
        return print("The system is down, and has never run.")
    rows = [
        (t.name, t.pid, t.state, t.restarts, t.cpu, size(t.rss), age(t.latency), t.backlog, sum(t.dropped.values()))
        for t in found.tasks
    ]
    print("\n" + table(("task", "pid", "state", "restarts", "cpu %", "rss", "latency", "backlog", "dropped"), rows))
    if troubles := [f"{task.name} {task.reason}" for task in found.tasks if task.state in ("failed", "backoff")]:
        print("\n" + "\n".join(troubles))
    if dropped := [(task.name, count, reason) for task in found.tasks for reason, count in task.dropped.items()]:
        print("\n" + table(("task", "dropped", "reason"), dropped))
