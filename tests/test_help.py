import re
import shlex
import subprocess
import sys

import pytest
import typer

from orbline import cli

ROOT = typer.main.get_command(cli.build())
HEAVY = "alembic fastapi matplotlib msgspec numba numpy obspy psutil pymseed scipy sqlalchemy textual yaml zmq"


def commands(group=ROOT, path=()):
    for name, command in group.commands.items():
        yield (*path, name), command
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))


def parse(line):
    """The command that a line calls. Fails on an unknown option, a missing argument or a value of the wrong type."""
    program, *words = shlex.split(line.partition(" > ")[0])
    assert program == "orbline"
    command, path = ROOT, ()
    while hasattr(command, "commands"):
        path = (*path, words.pop(0))
        command = command.commands[path[-1]]
    command.make_context(path[-1], words)
    return path


@pytest.mark.parametrize("path", [(), *dict(commands())], ids=lambda path: " ".join(("orbline", *path)))
def test_the_help_has_an_example_that_parses(path):
    examples = re.findall(r"Example: (.*)", dict(commands()).get(path, ROOT).help)
    called = [parse(line) for example in examples for line in example.split(" && ")]
    assert any(each[: len(path)] == path for each in called)


def test_every_command_has_its_place_in_the_overview():
    assert sorted(name for names in cli.PANELS.values() for name in names) == sorted(ROOT.commands)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "orbline", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and imported.isdisjoint([*HEAVY.split(), "orbline.services", "orbline.supervisor"])
    assert all(panel in done.stdout for panel in cli.PANELS)
