"""The one place that knows which models there are."""

from collections.abc import Mapping

import pandas as pd

from edbayes.arrays import Json
from edbayes.data.census import Census
from edbayes.data.covariates import Covariates
from edbayes.model.default.model import OccupancyAlone, WithArrivals
from edbayes.model.format1.model import Format1
from edbayes.model.hourly.model import HourlyModel
from edbayes.model.inputs import ModelInputs, prepare_inputs
from edbayes.model.interface import Model
from edbayes.model.paper.model import PaperModel
from edbayes.model.patients import stated
from edbayes.model.spec import Spec


def model_for(inputs: ModelInputs, saved: Mapping[str, Json] | None = None) -> Model:
    if inputs.spec.of_patients:
        from edbayes.model.patients.model import PatientModel  # no other fit waits for its imports

        return PatientModel(inputs, saved) if saved else PatientModel.of(inputs)
    return hourly_model_for(inputs, saved)


def hourly_model_for(inputs: ModelInputs, saved: Mapping[str, Json] | None = None) -> HourlyModel:
    if inputs.spec.has_crowding:
        return (WithArrivals if inputs.has_arrivals else OccupancyAlone)(inputs, saved or {})
    return (Format1 if Format1.is_needed(inputs) else PaperModel)(inputs, saved or {})


def stated_log(spec: Spec, time: pd.DatetimeIndex, seed: int) -> pd.DataFrame | None:
    """None for a model that counts heads."""
    return stated.stated_log(spec, time, seed) if spec.of_patients else None


def prepare_model(census: Census, spec: Spec, covariates: Covariates | None = None) -> Model:
    model = model_for(prepare_inputs(census, spec, covariates))
    model.require_suitable_data()
    return model
