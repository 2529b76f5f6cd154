"""The progress bar of a long command. It is drawn on standard error, and only if that is a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress


@contextmanager
def progress_bar(title: str, total: float = 1.0) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the amount just done."""
    console = Console(stderr=True)
    # It redraws only when told, because a thread that holds a lock must not be forked.
    with Progress(console=console, transient=True, auto_refresh=False, disable=not console.is_terminal) as display:
        bar = display.add_task(title, total=total)
        yield lambda amount: display.update(bar, advance=amount, refresh=True)
