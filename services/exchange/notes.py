"""The remarks that end the summary of an import or an export."""

from collections import Counter

_EXAMPLES = 3


class Notes:
    """Counts things by what became of them, and keeps the names of the first few."""

    def __init__(self) -> None:
        self._counts = Counter[str]()
        self._examples: dict[str, list[str]] = {}

    def add(self, what: str, example: str = "", count: int = 1) -> None:
        self._counts[what] += count
        examples = self._examples.setdefault(what, [])
        if example and len(examples) <= _EXAMPLES and example not in examples:
            examples.append(example)

    def lines(self) -> list[str]:
        return [f"{what}: {count:,}{_named(self._examples[what])}" for what, count in self._counts.items() if count]


def _named(examples: list[str]) -> str:
    return f" ({', '.join(examples[:_EXAMPLES])}{', ...' * (len(examples) > _EXAMPLES)})" if examples else ""
