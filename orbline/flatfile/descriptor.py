"""Finds a database's tables, through its descriptor and dbpath."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from orbline.errors import OrblineError
from orbline.flatfile.schema import TABLES, row_length
from orbline.textfile import read_text

MOST_DATABASES = 64
"""That one descriptor may draw on, directly or through others."""
_DESCRIPTOR_BYTES = 64 << 10
_SCHEMAS = ("css3.0", "rt1.0")
_SCHEMA_NAME = re.compile(r"(css|rt)\d\.\d\S*")
_KEYS = ("schema", "dbpath", "dblocks", "dbidserver")
_NO_TABLES = re.compile(r"\.(pf|md|txt|log|xml|csv|gz|tar|zip|w|bak\d*|orig|old|lock|LOCK|\w*[^a-z\d_]\w*)")


@dataclass
class Database:
    prefix: Path
    """Its folder and name: the descriptor's path, whether or not there is one."""
    members: list[Path] = field(default_factory=list)
    """The prefixes in which tables are looked for, its own first."""
    absent: list[Path] = field(default_factory=list)
    """Entries of dbpath that lead to nothing."""

    def table(self, name: str) -> Path | None:
        """The first file of that table that holds anything."""
        return next((path for member in self.members if _has_content(path := table_path(member, name))), None)

    def unread(self) -> list[Path]:
        """The files of other tables than those that Orbline knows."""
        return [
            path
            for member in self.members
            for path in _beside(member)
            if path.suffix[1:] not in TABLES and not _NO_TABLES.fullmatch(path.suffix) and _has_content(path)
        ]


def table_path(prefix: Path, table: str) -> Path:
    return prefix.with_name(f"{prefix.name}.{table}")


def is_database(path: Path) -> bool:
    """Whether it is a descriptor, a table, the name that tables share, or a folder with any of these."""
    if os.path.isdir(path):
        return _has_tables(path) or bool(_prefixes_in(path))
    return is_descriptor(path) or is_table(path) or (not os.path.exists(path) and _has_tables(path))


def find_database(path: Path) -> Database:
    """From anything that `is_database` accepts."""
    if os.path.isdir(path) and not _has_tables(path):
        return _only_one(path)
    if not (os.path.isfile(path) or _has_tables(path)):
        raise OrblineError(
            f"there is no CSS3.0 database {path}: no such descriptor, and no tables such as {path}.origin"
        )
    named_table = os.path.isfile(path) and path.suffix and not is_descriptor(path)
    database = Database(path.with_suffix("") if named_table else path)
    _follow(database, database.prefix, ())
    return database


def is_descriptor(path: Path) -> bool:
    return bool(_descriptor(path))


def is_table(path: Path) -> bool:
    """By its name and the look of its first line, so that a damaged table is still taken for one."""
    if not os.path.isfile(path) or not path.suffix:
        return False
    if (table := path.suffix[1:]) not in TABLES:
        return path in Database(path, [path.with_suffix("")]).unread() and is_descriptor(path.with_suffix(""))
    try:
        with path.open("rb") as file:
            line = next(iter(file.read(4096).replace(b"\0", b"").lstrip(b"\r\n").splitlines()), b"")
    except OSError:
        return True
    return not line or (b"  " in line and b"<" not in line[:8] and 3 * len(line) > row_length(TABLES[table]))


def _has_content(path: Path) -> bool:
    return os.path.isfile(path) and path.stat().st_size > 0


def _has_tables(prefix: Path) -> bool:
    return bool(prefix.name) and any(is_table(table_path(prefix, table)) for table in TABLES)


def _names_in(folder: Path) -> list[str]:
    try:
        return sorted(name for name in os.listdir(folder) if not name.startswith("."))
    except OSError:
        return []


def _beside(prefix: Path) -> list[Path]:
    return [prefix.with_name(name) for name in _names_in(prefix.parent) if name.rpartition(".")[0] == prefix.name]


def _prefixes_in(folder: Path) -> list[Path]:
    paths = [folder / name for name in _names_in(folder)]
    named = [path.with_suffix("") for path in paths if path.suffix[1:] in TABLES and is_table(path)]
    return sorted({*named, *(path for path in paths if not path.suffix and is_descriptor(path))})


def _only_one(folder: Path) -> Database:
    """Those that another draws on do not count."""
    found = [find_database(prefix) for prefix in _prefixes_in(folder)]
    drawn_on = {member.resolve() for each in found for member in each.members[1:]}
    found = [each for each in found if each.prefix.resolve() not in drawn_on]
    if not found:
        raise OrblineError(f"{folder} holds no CSS3.0 database")
    if len(found) > 1:
        names = ", ".join(each.prefix.name for each in found[:10])
        raise OrblineError(f"{folder} holds {len(found)} databases ({names}); name one, such as {found[0].prefix}")
    return found[0]


def _descriptor(path: Path) -> dict[str, str]:
    """Empty unless the file is one."""
    try:
        if path.suffix == ".pf" or not path.is_file() or path.stat().st_size > _DESCRIPTOR_BYTES:
            return {}
        if not re.search(rb"schema|dbpath|(css|rt)\d\.\d", path.read_bytes().replace(b"\0", b"")):
            return {}
        lines = [line for line in map(str.strip, read_text(path).splitlines()) if line and not line.startswith("#")]
    except (OSError, OrblineError):
        return {}
    if lines and len(lines) <= 2 and _SCHEMA_NAME.fullmatch(lines[0]):
        return dict(zip(_KEYS, lines, strict=False))
    pairs = ([*line.split(None, 1), ""][:2] for line in lines)
    found = {key: value for key, value in pairs if key in _KEYS}
    return found if "schema" in found or "dbpath" in found else {}


def _follow(database: Database, prefix: Path, trail: tuple[Path, ...]) -> None:
    real = Path(os.path.realpath(prefix))
    if real in trail:
        circle = " -> ".join(str(each) for each in (*trail[trail.index(real) :], real))
        raise OrblineError(f"dbpath runs in a circle: {circle}; take one of these out of its descriptor")
    if any(os.path.realpath(member) == str(real) for member in database.members):
        return
    if len(database.members) + len(database.absent) >= MOST_DATABASES:
        raise OrblineError(f"{database.prefix}: dbpath leads to more than the limit of {MOST_DATABASES} databases")
    descriptor = _descriptor(prefix)
    if trail and not descriptor and not _has_tables(prefix):
        database.absent.append(prefix)
        return
    # What follows a colon are extensions, whose tables are listed as unread.
    if (schema := (descriptor.get("schema") or "css3.0").partition(":")[0].strip()) not in _SCHEMAS:
        raise OrblineError(
            f"{prefix}: the schema is {schema!r:.40}, and only {' and '.join(_SCHEMAS)} are read; convert it to css3.0"
        )
    database.members.append(prefix)
    for entry in filter(None, map(str.strip, descriptor.get("dbpath", "").split(":"))):
        # An entry without braces is a folder, in which the database has the same name.
        other = prefix.parent / (re.sub("[{}]", "", entry) if "{" in entry else os.path.join(entry, prefix.name))
        if os.path.realpath(other) != str(real):
            _follow(database, other, (*trail, real))
