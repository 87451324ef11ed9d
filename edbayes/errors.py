"""The one error and the one warning that edbayes raises on purpose."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path


class InputError(ValueError):
    """Something the user can mend. The message names the cause and the remedy."""


@dataclass(frozen=True)
class Caveat:
    """Caveats of one `kind` differ only in their figures, so a region gives them once. With none, the text tells.

    `fields` holds what a program may need to know, such as the `site` or the `check`.
    """

    text: str
    kind: str = ""
    fields: Mapping[str, object] = field(default_factory=dict, hash=False)

    def __str__(self) -> str:
        return f"Site {self.fields['site']}: {self.text}" if "site" in self.fields else self.text

    def at(self, site: str) -> "Caveat":
        return replace(self, fields={**self.fields, "site": site})


class EdbayesWarning(UserWarning):
    """A result that needs care in the reading."""

    def __init__(self, caveat: Caveat | str = "") -> None:
        super().__init__(str(caveat))
        self.caveat = caveat if isinstance(caveat, Caveat) else Caveat(caveat)
        self.kind = self.caveat.kind


_gathering: ContextVar[list[Caveat] | None] = ContextVar("gathering", default=None)


def warn(text: str | Caveat, kind: str = "", **fields: object) -> None:
    """Make a caveat, or repeat one. It comes at the caller's own line, and with each answer that it affects."""
    caveat = text if isinstance(text, Caveat) else Caveat(text, kind, fields)
    if (gathered := _gathering.get()) is not None:
        gathered += [] if caveat in gathered else [caveat]
        return
    frame, package = sys._getframe(1), str(Path(__file__).parent)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
    warnings.warn_explicit(EdbayesWarning(caveat), EdbayesWarning, frame.f_code.co_filename, frame.f_lineno)


@contextmanager
def gathered_caveats(repeat: bool = False) -> Iterator[list[Caveat]]:
    """Hold back the caveats given inside. The list has each once, and with `repeat` so has the caller afterwards."""
    caveats: list[Caveat] = []
    token = _gathering.set(caveats)
    try:
        yield caveats
    finally:
        _gathering.reset(token)
        for caveat in caveats if repeat else ():
            warn(caveat)


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or else all of them."""
    choices = list(choices)
    close = difflib.get_close_matches(str(word), choices, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(choices)}."
