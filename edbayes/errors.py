"""The one error and the one warning that edbayes raises on purpose."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path


class InputError(ValueError):
    """Something the user can mend. The message names the cause and the remedy."""


class EdbayesWarning(UserWarning):
    """A result that needs care in the reading."""


def warn(message: str) -> None:
    """Warn at the caller's own line, and every time: a caveat belongs to each answer it affects."""
    frame = sys._getframe(1)
    package = str(Path(__file__).parent)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
    warnings.warn_explicit(message, EdbayesWarning, frame.f_code.co_filename, frame.f_lineno)


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or else all of them."""
    choices = list(choices)
    close = difflib.get_close_matches(str(word), choices, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(choices)}."
