"""The one error and the one warning that edbayes raises on purpose."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple


class InputError(ValueError):
    """Something the user can mend. The message names the cause and the remedy."""


class Caveat(NamedTuple):
    """Caveats of one `kind` differ only in their figures, so a region gives them once. With none, the text tells."""

    text: str
    kind: str = ""


class EdbayesWarning(UserWarning):
    """A result that needs care in the reading."""

    kind = ""


def warn(text: str, kind: str = "") -> None:
    """Warn at the caller's own line, and every time: a caveat belongs to each answer it affects."""
    frame, package, warning = sys._getframe(1), str(Path(__file__).parent), EdbayesWarning(text)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
    warning.kind = kind
    warnings.warn_explicit(warning, EdbayesWarning, frame.f_code.co_filename, frame.f_lineno)


@contextmanager
def gathered_caveats(repeat: bool = False) -> Iterator[list[Caveat]]:
    """Hold back the caveats given inside. Afterwards the list has each once, and with `repeat` so has the caller."""
    caveats: list[Caveat] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EdbayesWarning)
            yield caveats
    finally:
        for text, one in {str(one.message): one for one in caught}.items():
            if not isinstance(one.message, EdbayesWarning):
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
                continue
            caveats.append(Caveat(text, one.message.kind))
            if repeat:
                warn(*caveats[-1])


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or else all of them."""
    choices = list(choices)
    close = difflib.get_close_matches(str(word), choices, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(choices)}."
