"""From named parameters to the arrays that the equations and the simulator read, in NumPy or in PyTensor."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from edbayes.data.calendar import WEEK
from edbayes.kernels.crowded import CrowdedStays
from edbayes.kernels.euler import EulerStays
from edbayes.kernels.rates import Rates
from edbayes.model.crowding import Reference, admitting, speeds
from edbayes.model.effects import TERMS
from edbayes.model.equations import STAGE_RATE, STAGES
from edbayes.model.states import OWNERS


def contrasts(count: int) -> np.ndarray:
    """Orthonormal columns that each sum to zero (Helmert's)."""
    ranks = np.arange(1, count)
    return (np.triu(np.ones((count, count)), 1) - np.diag(np.r_[0, ranks]))[:, 1:] / np.sqrt(ranks * (ranks + 1))


def kernel_rates(values: Mapping[str, Any], design: Any, reference: Reference, xp: Any = np) -> Rates:
    """For the rows of `design`. `values` holds the parameters and the weekly rates, with any leading axes of draws."""
    zero = 0 * values["sigma1"]
    shape, individual = values.get("noise_shape", zero[..., None] + np.ones(WEEK)), values["sigma1"][..., None] ** 2
    stays, arrival_variance = (
        _crowded_stays(values, shape, reference, xp) if "clearance" in values else _euler_stays(values, shape)
    )

    def factor(side: str) -> Any:
        logs, has_terms = [], any(name in values for name in TERMS)
        if f"{side}_effect" in values:
            logs.append(xp.dot(values[f"{side}_effect"], (design[:, :-1] if has_terms else design).T))
        if f"{side}_term" in values:
            logs.append(values[f"{side}_term"][..., design[:, -1].astype("int64")])
        return xp.exp(sum(logs[1:], logs[0])) if logs else zero[..., None] + xp.ones(design.shape[0])

    def by_state(part: str, convert: Any) -> Any:
        columns = [convert(values[f"{name}_{part}"]) if f"{name}_{part}" in values else zero for name in OWNERS]
        return np.stack(columns, axis=-1) if xp is np else xp.stack(columns)

    return Rates(
        arrival_rate=values["arrival_rate"],
        exit_rate=values["exit_rate"],
        arrival_variance=arrival_variance,
        exit_variance=individual * values.get("exit_weight", zero + 1)[..., None] * shape,
        systematic_variance=values["sigma2"][..., None] ** 2 * shape,
        arrival_factor=factor("arrival"),
        exit_factor=factor("exit"),
        decay=by_state("time", lambda time: xp.exp(-1 / time)),
        size=by_state("size", lambda size: size),
        stays=stays,
    )


def _crowded_stays(values: Mapping[str, Any], shape: Any, reference: Reference, xp: Any) -> tuple[CrowdedStays, Any]:
    clearance = values["clearance"]
    direct, weights = clearance, clearance[..., None] * np.empty(0)
    if "stay_shape" in values:
        direct, tilts = 1 + values["stay_shape"][..., 0], xp.dot(values["stay_shape"][..., 1:], contrasts(STAGES).T)
        weights = ((clearance - direct) / STAGES)[..., None] + clearance[..., None] * tilts
    # Stages are timed by the data's own mean stay. Tied to the parameter, a slow state could be used to retime them.
    ageing = STAGE_RATE * values["mean_stay"] / reference.stay
    if "arrival_noise" in values:
        arrival_variance = values["arrival_noise"][..., None] ** 2 * np.ones(WEEK)
    else:  # each arrival then brings sigma1 to occupancy, as in the paper
        arrival_variance = (values["sigma1"] / direct)[..., None] ** 2 * shape
    counted = np.full(np.shape(clearance) if xp is np else (), "exit_elasticity" in values)
    crowding = speeds(values, reference, reference.by_count, xp)
    # An almost empty unit's noise is far from normal. If the curve set it there too, it would bend to suit the noise.
    noise_crowding = speeds(values, reference, xp.maximum(reference.by_count, reference.at_mean), xp)
    curves = crowding, noise_crowding, admitting(values, reference, xp)
    return CrowdedStays(*curves, clearance, direct, ageing, weights, counted), arrival_variance


def _euler_stays(values: Mapping[str, Any], shape: Any) -> tuple[EulerStays, Any]:
    sigma1, one = values["sigma1"], 0 * values["sigma1"] + 1
    # The daily shape spares the part of the noise that counted arrivals explain.
    link = (1 + values.get("quick_exits", 0 * one)) ** -0.5
    if "noise_shape" in values and "quick_exits" not in values:
        link = 0 * one  # none were counted
    arrival_noise, slope = values.get("arrival_noise", sigma1 + 1e-300), values.get("exit_slope", one)
    bend = slope * (values.get("exit_bend", one) - 1)  # above -slope, so more patients never mean fewer exits
    stays = EulerStays(slope, bend, arrival_noise**2, link * sigma1 / arrival_noise)
    return stays, sigma1[..., None] ** 2 * (shape + (1 - shape) * link[..., None] ** 2)
