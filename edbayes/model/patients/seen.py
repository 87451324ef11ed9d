"""The data's own stays in some groups, where the totals that a fit keeps can give them."""

from collections.abc import Sequence

import numpy as np

from edbayes.model.patients.observed import Observed


def seen_stays(
    observed: Observed,
    slot: np.ndarray,
    day: np.ndarray,
    cell: np.ndarray,
    cells: int,
    limit: float,
    kinds: Sequence[str],
) -> np.ndarray:
    """`slot`, `day` and `cell` are by hour of the census. See `Model.observed_stays`."""
    if kinds:
        totals = observed.over("kind", limit)
        totals = totals[:, :2] if "admitted" in kinds else totals.sum(1)
        totals = (totals if "stream" in kinds else totals.sum(0)).reshape(-1, 3)
        return totals if cells == 1 and not cell.any() else np.full((cells * len(totals), 3), np.nan)
    for by, part in (("slot", slot), ("day", day)):
        cell_of = np.full(part.max() + 1, -1)
        cell_of[part] = cell
        if (cell_of[part] == cell).all():  # no hour of the week, or no day, is split between cells
            totals, found = observed.over(by, limit)[: len(cell_of)], np.zeros((cells + 1, 3))
            np.add.at(found, cell_of[: len(totals)], totals)
            return found[:-1]
    return np.full((cells, 3), np.nan)
