"""What counts as overcrowded: a number of patients, a percentile, a name, or a multiple of a shift's usual load."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from edbayes.errors import InputError, suggest, warn
from edbayes.model.inputs import ModelInputs
from edbayes.values import DOUBTFUL

Threshold = float | str | Iterable[float | str] | Mapping[str, float | str] | None


@dataclass(frozen=True, eq=False)
class Thresholds:
    values: np.ndarray
    names: list[str]  # empty text for a plain number
    relative: bool = False

    def columns(self, repeat: int = 1) -> dict[str, np.ndarray]:
        """The columns that identify these in a table whose rows run over thresholds, then `repeat` others."""
        whole = not self.relative and (self.values % 1 == 0).all()
        found = {"threshold": self.values.astype(int) if whole else self.values}
        if any(self.names):
            found["name"] = np.array(self.names)
        return {name: np.repeat(column, repeat) for name, column in found.items()}


def resolve_thresholds(inputs: ModelInputs, threshold: Threshold) -> Thresholds:
    """With none given: the model's named thresholds, or else the 95th percentile of the site's history."""
    named = inputs.spec["thresholds"]
    if isinstance(threshold, Mapping):  # names for this answer alone
        named = {str(name): level for name, level in threshold.items()}
    if threshold is None:
        threshold = list(named) or ["95%"]
    asked = list(threshold) if isinstance(threshold, Iterable) and not isinstance(threshold, str) else [threshold]
    if not 0 < len(asked) <= 1000:
        raise InputError(f"There are {len(asked)} thresholds. Give from 1 to 1000.")
    values, names, relative = [], [], set()
    for given in asked:
        text = str(named.get(str(given), given)).strip()
        unit = text[-1] if text.endswith(("%", "x")) else ""
        try:
            value = float(text.removesuffix(unit))
        except ValueError:
            value = math.nan
        if not 0 <= value < (100 if unit == "%" else 1e9):
            raise InputError(
                f"Cannot read the threshold '{given}'. Give a number of patients, a percentile such as 95%, a multiple "
                "of a shift's usual load such as 1.4x, or a name kept with the fit."
                + (f" {suggest(given, named)}" if named else "")
            )
        if not unit and 0 < value < 1:
            raise InputError(f"The threshold {given} is under one patient. For a percentile, write {100 * value:g}%.")
        if unit == "%" and 0.5 <= value < 1:
            warn(f"The threshold {given} is passed nearly always. For a high one, write {100 * value:g}%.", DOUBTFUL)
        values.append(_percentile(inputs, value) if unit == "%" else value)
        names.append(str(given) if str(given) in named or unit else "")
        relative.add(unit == "x")
    if len(relative) > 1:
        raise InputError("Multiples such as 1.4x count shifts, and other thresholds count hours. Ask for them apart.")
    return Thresholds(np.array(values), names, relative.pop())


def is_relative(threshold: Threshold) -> bool:
    """Whether any is written as a multiple of the usual load."""
    given = threshold.values() if isinstance(threshold, Mapping) else threshold
    levels = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return any(re.fullmatch(r"[\d.]+\s*x", str(level).strip()) for level in levels)


def patient_thresholds(inputs: ModelInputs, threshold: Threshold, purpose: str) -> Thresholds:
    thresholds = resolve_thresholds(inputs, threshold)
    if thresholds.relative:
        raise InputError(f"A {purpose} needs a threshold in patients, not a multiple of the usual load.")
    return thresholds


def _percentile(inputs: ModelInputs, percent: float) -> float:
    if np.isnan(inputs.occupancy).all():
        raise InputError("There is no history to take a percentile of. Give the threshold as a number of patients.")
    return float(np.nanquantile(inputs.occupancy, percent / 100, method="inverted_cdf"))
