"""Follows a task's log."""

from pathlib import Path

from orbline import logformat


class Tail:
    """Sees only what is written after it is made."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.last_message = ""
        self._offset = path.stat().st_size if path.exists() else 0

    def complaints(self) -> list[str]:
        """The messages of the new warnings and errors."""
        try:
            with self.path.open("rb") as file:
                file.seek(self._offset)
                data = file.read()
        except FileNotFoundError:
            return []
        whole = data.rfind(b"\n") + 1
        self._offset += whole
        if written := data.strip():
            self.last_message = logformat.parse(written.splitlines()[-1].decode(errors="replace"))[1]
        lines = map(logformat.parse, data[:whole].decode(errors="replace").splitlines())
        return [message for level, message in lines if level in ("WARNING", "ERROR", "CRITICAL")]
