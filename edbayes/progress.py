"""A progress bar on standard error, in a terminal or a notebook. Piped output stays plain."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


@contextmanager
def progress_bar(label: str, total: int | None, shown: bool = True) -> Iterator[Callable[[], None]]:
    """Yields the function to call, from any thread, after each of `total` steps."""
    if not shown or not ("ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True, force_terminal=True, force_jupyter=False)  # Rich's notebook bar needs ipywidgets
    columns = Progress.get_default_columns() if total else (*Progress.get_default_columns()[:2], TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=4) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)


def waiting(label: str, shown: bool = True) -> AbstractContextManager[object]:
    """For work of unknown length. It shows the time so far."""
    return progress_bar(label, None, shown)
