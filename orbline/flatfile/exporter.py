"""Writes a run folder's database as flat files. They are all made before any is put in its place."""

import contextlib
import os
import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from orbline import db
from orbline.db.connect import reading
from orbline.errors import OrblineError
from orbline.flatfile.descriptor import table_path
from orbline.flatfile.links import Links
from orbline.flatfile.outgoing import Outgoing
from orbline.flatfile.schema import TABLES
from orbline.flatfile.writer import format_row
from orbline.rundir import RunDir

_NAME = "orbline"
"""Of a database for which only a folder is given."""
_SIGN = b"# Exported by Orbline\n"


def export_database(run: RunDir, output: Path, evids: Sequence[int] | None) -> list[str]:
    prefix = output / _NAME if os.path.isdir(output) else output
    missing = [folder for folder in prefix.absolute().parents if not os.path.exists(folder)]
    try:
        _check(prefix)
        prefix.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".partial", ".export.", prefix.parent) as staging:
            return _write(run, prefix, Path(staging), evids)
    except OSError as error:
        raise OrblineError(f"cannot write {prefix}: {error.strerror}") from None
    finally:
        for folder in missing:
            with contextlib.suppress(OSError):
                folder.rmdir()


def _check(prefix: Path) -> None:
    if re.search(r"[\s:{}]", prefix.name):
        raise OrblineError(f"{prefix.name!r} cannot be a database's name; choose one without blanks, colons or braces")
    present = [path for path in (prefix, *(table_path(prefix, table) for table in TABLES)) if os.path.lexists(path)]
    if present and not (prefix.is_file() and _starts_with_sign(prefix)):
        raise OrblineError(f"{present[0]} exists, and is no earlier export; choose another --output, or move it away")


def _starts_with_sign(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SIGN)) == _SIGN


def _write(run: RunDir, prefix: Path, staging: Path, evids: Sequence[int] | None) -> list[str]:
    counts, shortened, links = Counter[str](), Counter[str](), Links(prefix)
    engine = db.open_database(run)
    try:
        with reading(engine) as connection:
            outgoing = Outgoing(connection, evids)
            for table in TABLES:
                with (staging / table).open("w", encoding="utf-8", newline="\n") as file:
                    for stored, row in outgoing.rows(table):
                        if table == "wfdisc" and stored and stored["dir"]:
                            imported = outgoing.is_imported(table, stored)
                            row = row | {"dir": links.dir_for(run.db / stored["dir"], row, imported)}
                        counts[table] += 1
                        file.write(format_row(table, row, counts[table], shortened) + "\n")
    finally:
        engine.dispose()
    links.make()
    # The descriptor comes first, so that an export that is killed here can be run again.
    descriptor = f"schema css3.0\ndblocks none\ndbidserver\ndbpath ./{{{prefix.name}}}\n"
    (staging / _NAME).write_bytes(_SIGN + os.fsencode(descriptor))
    (staging / _NAME).replace(prefix)
    for table in TABLES:
        if counts[table]:
            (staging / table).replace(table_path(prefix, table))
        else:
            table_path(prefix, table).unlink(missing_ok=True)
    written = ", ".join(f"{counts[table]:,} {table}" for table in TABLES if counts[table])
    return [
        f"wrote {prefix}: {written or 'no rows'}",
        *(f"descriptions cut to their columns: {count:,} of {field}" for field, count in shortened.items()),
        *([f"symbolic links beside it that lead to waveforms: {len(links.wanted):,}"] if links.wanted else []),
    ]
