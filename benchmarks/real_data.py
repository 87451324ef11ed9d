"""Where the real data is. It is not part of the project: see docs/validation.md for its sources."""

from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
QUEBEC = ("saint-jerome", "chul", "sainte-justine", "sainte-croix", "arthabaska", "haut-saint-maurice")
# name: its file and its time zone
SITES = {
    "rambam": (SHARED / "data" / "rambam-hourly.csv", None),
    **{name: (SHARED / "data" / f"quebec-{name}.csv", "America/Toronto") for name in QUEBEC},
}
