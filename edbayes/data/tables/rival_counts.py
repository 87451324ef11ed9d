"""Another column that could be a table's occupancy."""

import numpy as np

from edbayes.data.formats.cells import Cells, parse_numbers
from edbayes.data.headers import says_department
from edbayes.data.notes import Notebook
from edbayes.data.records import Records
from edbayes.data.roles import is_name_for


def compare_counts(file: Cells, sample: Records, notebook: Notebook) -> None:
    """A plain "Census" may be the hospital's, and a plain "Occupancy" a percentage of the count beside it."""
    header, ours = file.layout.headers["occupancy"], sample.numbers["occupancy"]
    rivals = {at: other for at, other in file.layout.spare.items() if is_name_for("occupancy", other)}
    if not rivals or "occupancy" in file.layout.named or says_department(header):
        return
    for other, column in zip(rivals.values(), file.fetch(sample.places.row, list(rivals)), strict=True):
        theirs = parse_numbers(column)
        both = np.isfinite(ours) & np.isfinite(theirs)
        if both.sum() < 5 or not theirs[both].any():
            continue
        ratio = ours[both].sum() / theirs[both].sum()
        is_scaled = np.abs(ours[both] - ratio * theirs[both]).max() <= 0.6 * max(1, ratio)
        if abs(ratio - 1) > 0.03 and (is_scaled or says_department(other)):
            text = (
                f"'{header}' and '{other}' disagree: their means are about {ours[both].mean():.0f} and "
                f"{theirs[both].mean():.0f}. {'One may be a percentage. ' if is_scaled else ''}The first was used. "
                "Name the count of patients in the department with --column occupancy=HEADER."
            )
            notebook.add("rival_column", 1, text, serious=True)
            return
