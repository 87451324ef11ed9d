"""Whether a census holds enough to be fitted, or to start a forecast."""

import numpy as np

from edbayes.data.census import Census
from edbayes.data.notes import counted
from edbayes.data.visits.log import ONLY_EDGES
from edbayes.errors import InputError

FEWEST_HOURS = 2 * 7 * 24


def require_whole_counts(census: Census) -> None:
    """Refuse the census of a visit log so short that every hour may lack patients."""
    if any(note.kind == ONLY_EDGES for note in census.notes):
        raise InputError(
            "Too little data: the visit log is so short that every hour may lack patients who came before it began. "
            "Export a longer period, or give a table of time and occupancy."
        )


def require_fittable(census: Census) -> None:
    require_whole_counts(census)
    known = census.occupancy[np.isfinite(census.occupancy)]
    if len(known) < FEWEST_HOURS:
        raise InputError(
            f"Too little data: occupancy is known for {counted(len(known), 'hour')}, and a fit needs two weeks "
            f"({FEWEST_HOURS} hours) to learn the weekly pattern. Give a longer period, ideally some months."
        )
    if known.min() == known.max():
        raise InputError(
            f"Occupancy is constant, at {known[0]:.0f} in every hour, so there is nothing to fit. "
            "If that column holds the number of beds, name the right one with --column occupancy=HEADER."
        )
