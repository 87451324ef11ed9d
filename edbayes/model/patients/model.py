"""The patient model, as the answers see it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from edbayes.arrays import Draws, Json, Values
from edbayes.data.calendar import SLOT_LABELS, WEEK
from edbayes.errors import InputError
from edbayes.model.histories import Horizon
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Ability, Drift, FreeVector, Posterior, Topic, Whitened
from edbayes.model.patients import levers
from edbayes.model.patients.checks import stay_checks, turning_away_check
from edbayes.model.patients.continuation import Continuation
from edbayes.model.patients.crowd import crowd_of
from edbayes.model.patients.histories import PatientHistories
from edbayes.model.patients.kinds import kinds_of
from edbayes.model.patients.layout import Layout
from edbayes.model.patients.live import live_caveats
from edbayes.model.patients.observed import observed_of
from edbayes.model.patients.seen import seen_stays
from edbayes.model.patients.tracking import Tracker
from edbayes.model.portrait import Portrait
from edbayes.model.response import MEANING
from edbayes.model.verdicts import Verdict
from edbayes.scenario import Scenario
from edbayes.values import USUAL_TARGET

if TYPE_CHECKING:
    import pymc as pm


_FEWEST_STAYS = 100
_STREAMS_NAMED = 6
_NUDGE = 1.05


class PatientModel(Layout):
    thrift = 0.2
    meanings = {
        "arrivals_per_hour": "arrivals in a typical hour",
        "burst_size": "bursts of arrivals, over 4 hours",
        "odd_days": "the odds of a day with far fewer arrivals",
        **MEANING,
    }

    @classmethod
    def of(cls, inputs: ModelInputs) -> PatientModel:
        """For a census that has its visits."""
        blank = cls(inputs)
        records, target = blank.records, inputs.spec["patients"]["target"]
        if (ended := int((records.counted & np.isfinite(records.departure) & ~records.in_batch).sum())) < _FEWEST_STAYS:
            raise InputError(
                f"The log has {ended} stays with a known end, and the patient model needs {_FEWEST_STAYS}. Give a "
                "longer log, or check the column of departures."
            )
        kinds = kinds_of(records)
        parts = {
            "kinds": kinds,
            "crowd": crowd_of(records, kinds, inputs.slot),
            "observed": observed_of(records, kinds, inputs.slot, blank.day, target),
        }
        return cls(inputs, {"patients": {name: asdict(part) for name, part in parts.items()}})  # type: ignore[call-overload]

    def whitened(self, free: FreeVector) -> Whitened:
        from edbayes.model.patients.target import PatientTarget

        return PatientTarget(self, free)

    def pymc_model(self, priors: Values | None = None, terms: Values | None = None) -> pm.Model:
        from edbayes.model.patients.build import pymc_model

        if terms:
            raise InputError(
                f"The patient model takes no {next(iter(terms))}. Give covariates=, or use the default model."
            )
        return pymc_model(self, priors)

    def weekly_rates(self, values: Values) -> Values:
        """Exits have no rate of their own here, so `exit_rate` is the data's."""
        leading = values["arrivals_per_hour"].shape
        flat = {
            name: values[name].reshape(-1, *values[name].shape[len(leading) :]) for name in self.parameters.of_arrivals
        }
        rates = self.parameters.stream_rates(self.parameters.coefficients_of(flat)).sum(1)
        return {
            "arrival_rate": rates.reshape(*leading, WEEK),
            "exit_rate": np.full(WEEK, min(1 / self.observed.mean_stay, 1)),
        }

    def posterior(self, free: Draws) -> Posterior:
        leading, priors = next(iter(free.values())).shape[:2], self.priors
        fixed: dict[str, Json] = {name: value for name, value in self.fixed.items() if name not in free}
        weekly = self.weekly_rates(free | {name: np.full(leading, value) for name, value in fixed.items()})
        fixed |= {
            "exit_rate": weekly["exit_rate"].tolist(),
            "stay": [self.observed.mean_stay] * len(self.inputs.spec.day_groups),
        }
        dims = {name: prior.dim for name, prior in priors.items() if prior.dim} | {"arrival_rate": "hour_of_week"}
        coords = {prior.dim: list(prior.labels) for prior in priors.values() if prior.dim} | {
            "hour_of_week": list(SLOT_LABELS)
        }
        return Posterior(self, free | {"arrival_rate": weekly["arrival_rate"].astype(np.float32)}, fixed, dims, coords)

    def fitted(self, posterior: Posterior) -> PatientModel:
        usual, faster = (Tracker(self, posterior, self.inputs, factor).expected[1].sum() for factor in (1.0, _NUDGE))
        found = float(np.clip(np.log(usual / faster) / np.log(_NUDGE), 0.2, 10))
        return replace(self, saved={"patients": self.saved["patients"] | {"amplification": round(found, 3)}})

    @property
    def details(self) -> dict[str, Json]:
        return {"patients": self.saved["patients"]}

    def histories(
        self,
        posterior: Posterior,
        time: pd.DatetimeIndex,
        scenarios: Sequence[Scenario],
        draws: int,
        seed: int,
        drift: Drift = "fitted",
    ) -> PatientHistories:
        return PatientHistories(self, posterior, time, scenarios, draws, seed, drift)

    def continuation(self, posterior: Posterior, horizon: Horizon) -> Continuation:
        return Continuation(self, posterior, horizon)

    @property
    def abilities(self) -> set[Ability]:
        always: set[Ability] = {"flows", "knock-on", "stays", "own coordinates"}
        return always | {"admissions"} if self.kinds.has_outcomes else always

    @property
    def levers(self) -> tuple[str, ...]:
        return ("arrivals", "stay", "boarding")[: 2 + self.kinds.has_boarding]

    def names_for(self, lever: str) -> tuple[str, ...]:
        return levers.names_for(self.kinds, lever)

    def knock_on(self, posterior: Posterior) -> float:
        return self.amplification

    def stay_limits(self, posterior: Posterior, slots: np.ndarray) -> tuple[float, float, str]:
        stay = levers.mean_time(self.kinds, self.observed, "stay", levers.legs_of(self.kinds, "stay", ""))
        return 0.9 * stay, stay, ""

    def observed_stays(self, cell: np.ndarray, cells: int, limit: float, kinds: Sequence[str]) -> np.ndarray:
        return seen_stays(self.observed, self.inputs.slot, self.day, cell, cells, limit, kinds)

    def observed_portrait(self) -> Portrait | None:
        kept = self.observed.portrait
        return Portrait(**{name: np.array(values) for name, values in kept.items()}) if kept else None

    def daily_flows(self, posterior: Posterior, latest: ModelInputs) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        return Tracker(self, posterior, latest, kept=self.inputs.effects.unbending(self.days)).daily()

    def recent_flows(self, posterior: Posterior, latest: ModelInputs, hours: int, draws: int) -> dict[str, tuple]:
        return Tracker(self, posterior, latest).recent(hours)

    def caveat(self, topic: Topic, posterior: Posterior | None = None) -> str | None:
        if topic == "fitting" and (visits := self.inputs.census.visits) and visits.hints:
            return f"This log has columns that the fit does not use. {' '.join(visits.hints)}"
        return None

    def caveats_on(self, latest: ModelInputs) -> list[str]:
        return live_caveats(self.kinds, latest.census.visits)

    def facts(self) -> list[tuple[str, str]]:
        kinds, target = self.kinds, self.inputs.spec["patients"]["target"]
        named, limit = self.names_for("arrivals"), target or USUAL_TARGET
        visits, hours, over = self.observed.over("slot", limit).sum(0)
        more = f" and {len(named) - _STREAMS_NAMED} more" * (len(named) > _STREAMS_NAMED)
        parts = [f"{visits:,.0f} stays", *[f"in the streams {', '.join(named[:_STREAMS_NAMED])}{more}"] * bool(named)]
        parts += ["with outcomes" + " and boarding" * kinds.has_boarding] * kinds.has_outcomes
        length = f"{'the target of ' * bool(target)}{limit:g} h"
        stays = f"{hours / visits:.1f} h on average, and {over / visits:.1%} over {length}"
        return [("Patients", ", ".join(parts)), ("Stays", f"In the data, {stays}")]

    def checks(self, posterior: Posterior) -> list[Verdict]:
        return [turning_away_check(self.inputs), *stay_checks(self, posterior)]
