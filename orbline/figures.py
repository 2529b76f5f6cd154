"""Counts, sizes, ages and plain tables, as commands and consoles print them."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def size(count: int | None) -> str | None:
    if count is None:
        return None
    power = min(max(count.bit_length() - 1, 0) // 10, 4)
    return f"{count / 1024**power:.1f} {' KMGT'[power]}iB" if power else f"{count} B"


def short_size(count: float | None) -> str | None:
    """In four characters at most."""
    if count is None:
        return None
    value, unit = next((count / 1024**n, unit) for n, unit in enumerate("BKMGTPE") if count / 1024**n < 999.5)
    return f"{value:.{int(value < 9.95 and unit != 'B')}f}{unit}"


def age(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    for unit, length in (("y", 31_557_600), ("d", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.1f} s"


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Aligned columns that are never wrapped or cut, so that the lines can be searched."""
    cells = [list(headings), *(["-" if value is None else str(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
