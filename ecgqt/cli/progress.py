"""Telling the user that long work is going on."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

DELAY_S = 0.5  # for display: work that is over sooner needs no bar


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `update(done, total)`, which draws a bar on a terminal and nothing in a pipe."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from tqdm import tqdm

    class AboveTheBar(logging.Handler):
        """Python's own way to print a warning would run on from the bar's line."""

        def emit(self, record: logging.LogRecord) -> None:
            tqdm.write(self.format(record), file=sys.stderr)

    log = logging.getLogger("ecgqt")
    handler = AboveTheBar()
    layout = "{l_bar}{bar}| {elapsed}, {remaining} left"
    with tqdm(desc=label, total=1, delay=DELAY_S, leave=False, bar_format=layout) as bar:

        def update(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        log.addHandler(handler)
        try:
            yield update
        finally:
            log.removeHandler(handler)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say once, if a kernel is not in the cache, that it is being compiled."""
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                click.echo("Compiling numerical kernels; later runs will reuse them.", err=True)

        def on_end(self, _: Any) -> None:
            """Say nothing more."""

    with event.install_listener("numba:compile", Announcer()):
        yield
