"""The ways in which a department can act: each lever, for all its patients or for some."""

from dataclasses import dataclass

import numpy as np

from edbayes.analysis.trials import ratio
from edbayes.errors import warn
from edbayes.model.histories import TOTAL_STAY, VISITS
from edbayes.model.interface import Model
from edbayes.model.portrait import columns_of
from edbayes.scenario import Amount, Scenario, moved
from edbayes.values import USUAL_TARGET

MOST_STREAMS = 8  # that are tried apart. The last stands for all the smaller ones.
EVERYONE, ADMITTED = "all", "admitted"
BY_STREAM = ("arrivals", "stay")


@dataclass(frozen=True)
class Move:
    lever: str
    patients: str = EVERYONE  # as a table names them
    names: tuple[str, ...] = ()  # as a scenario does. With none, it is for everyone.
    mean_stay: float = np.nan  # of those patients in the data, in hours

    def scenario(self, percent: float, during: str | None = None) -> Scenario:
        changes = [Amount(percent / 100, 0, name) for name in self.names or [""]]
        return moved(Scenario(during=during), self.lever, changes)

    def change(self, percent: float) -> str:
        """As the lever's option takes it."""
        amount = f"{percent:+g}%"
        if len(self.names) > 1:
            return f"{amount} each"
        return f"{self.names[0]}={amount}" if self.names else amount


def subject(lever: str, patients: str) -> str:
    """What a move changes, for a sentence."""
    things = {"stay": "stays"}.get(lever, lever)
    if patients == EVERYONE:
        return things
    return f"the {things} of {'admitted patients' if patients == ADMITTED else patients}"


def moves_of(model: Model) -> list[Move]:
    """Every lever for everyone, each followed by its parts."""
    streams, found = stream_groups(model), []
    if streams and len(streams[-1].names) > 1:
        warn(
            f"The {len(streams[-1].names)} smallest streams are changed together, as '{streams[-1].patients}'. To try "
            "one alone, name it in a what-if."
        )
    for lever in sorted(model.levers, key=lambda lever: lever != "stay"):
        found.append(Move(lever, mean_stay=float(_mean_stays(observed_totals(model))[0])))
        if lever in BY_STREAM:
            found += [Move(lever, one.patients, one.names, one.mean_stay) for one in streams]
        if lever == "stay" and ADMITTED in model.names_for(lever)[len(model.names_for("arrivals")) :]:
            # For this lever the name means the outcome, so a stream that has it cannot be moved alone.
            found = [one for one in found if one.lever != lever or list(map(str.casefold, one.names)) != [ADMITTED]]
            found.append(Move(lever, ADMITTED, (ADMITTED,), float(_mean_stays(observed_totals(model, "admitted"))[1])))
    return found


def stream_columns(model: Model, most: int = MOST_STREAMS) -> np.ndarray:
    return columns_of(observed_totals(model, "stream")[:, TOTAL_STAY], most)


def column_names(model: Model, column: np.ndarray) -> list[str]:
    streams = model.names_for("arrivals") or ("all patients",)
    members = (np.flatnonzero(column == one) for one in range(column.max() + 1))
    return [streams[own[0]] if len(own) == 1 else f"{len(own)} other streams" for own in members]


def stream_groups(model: Model) -> list[Move]:
    """Largest first. There are none if the fit has only one stream."""
    names, column = np.array(model.names_for("arrivals"), object), stream_columns(model)
    if len(names) < 2:
        return []
    stays = _mean_stays(by_column(observed_totals(model, "stream"), column))
    # A stream must not pass for one of the other rows.
    labels = [f"{name} (stream)" if name in (EVERYONE, ADMITTED) else name for name in column_names(model, column)]
    return [Move("", label, tuple(names[column == one]), float(stays[one])) for one, label in enumerate(labels)]


def observed_totals(model: Model, *kinds: str, limit: float = USUAL_TARGET) -> np.ndarray:
    """Kinds x what is counted, in the whole of the data."""
    return model.observed_stays(np.zeros(len(model.inputs.census), int), 1, limit, kinds)


def by_column(by_stream: np.ndarray, column: np.ndarray) -> np.ndarray:
    return np.array([by_stream[column == one].sum(0) for one in range(column.max() + 1)])


def _mean_stays(totals: np.ndarray) -> np.ndarray:
    return ratio(totals[:, TOTAL_STAY], totals[:, VISITS])
