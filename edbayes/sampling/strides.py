"""Hamiltonian Monte Carlo in strides, for a density that is nearly a standard normal. It is exact for any density.

It is not NUTS: a path is one stride, accepted or rejected, unless the chains prove slow. Only then may it grow a small
tree of strides, with multinomial sampling (Betancourt 2017). Three things make it need fewer gradients than NUTS.

Steps. Under a standard normal, Hamiltonian motion is a rotation. So a step rotates exactly, between two half kicks from
what the density adds to that normal (Shahbaba and others 2014). Unlike leapfrog, it has no error where the
approximation is right, and so can be longer.

Strides. A quarter turn gives an independent draw, and a tree of single steps spends half of its work on finding that
out. So each leaf is a stride of several steps, a little over a quarter turn. A tree of depth 1 is then plain HMC.

Refinement. A stride whose energy drifts is taken again in steps of half the length, provided that the way back would
choose the same (WALNUTS: Bou-Rabee and others 2025). So a stiff corner costs a few gradients, and no divergence.
"""

import math
from collections.abc import Callable
from threading import Event
from typing import NamedTuple

import numpy as np

from edbayes.kernels.jit import in_threads
from edbayes.progress import progress_bar
from edbayes.sampling.density import LogDensity
from edbayes.sampling.stage import Stage, Trace, drawn_in

_SHORTEST_STRIDE, _LONGEST_STRIDE = 1.65, 2.0  # radians
_DRIFTING, _DIVERGENT = 4.0, 1000.0  # errors in energy
_MOST_HALVINGS = 4
DEPTHS = (1, 2, 3)


class Point(NamedTuple):
    position: np.ndarray
    momentum: np.ndarray
    log_density: float
    gradient: np.ndarray

    @property
    def energy(self) -> float:
        return float(self.momentum @ self.momentum) / 2 - self.log_density


class _Tree(NamedTuple):
    """A stretch of one path, from the end that is nearest to its origin to the farthest."""

    near: Point
    far: Point
    chosen: Point
    log_weight: float
    momentum_sum: np.ndarray


def stepped(density: LogDensity, start: Point, angle: float) -> Point:
    cos, sin = math.cos(angle), math.sin(angle)
    momentum = start.momentum + angle / 2 * (start.gradient + start.position)
    position = cos * start.position + sin * momentum
    value, gradient = density(position)
    return Point(position, cos * momentum - sin * start.position + angle / 2 * (gradient + position), value, gradient)


def _turned(first: _Tree, second: _Tree) -> bool:
    total = first.momentum_sum + second.momentum_sum
    return bool(min(first.near.momentum @ total, second.far.momentum @ total) <= 0)


class _Chain:
    def __init__(self, density: LogDensity, stage: Stage, seed: int) -> None:
        self._density, self._max_depth, self._rng = density, stage.max_depth, np.random.default_rng(seed)
        self._steps = math.ceil(_SHORTEST_STRIDE / stage.step)
        self._stride = min(self._steps * stage.step, _LONGEST_STRIDE)

    def draw(self, start: Point) -> tuple[Point, dict[str, float]]:
        start = start._replace(momentum=self._rng.standard_normal(len(start.position)))
        self._energy, self._gradients, self._diverged, self._acceptances = start.energy, 0, False, list[float]()
        self._halvings = self._failed_reversals = 0
        tree, angle = _Tree(start, start, start, 0.0, start.momentum), self._stride * self._rng.uniform(0.9, 1.1)
        depth, turned = 0, False
        while depth < self._max_depth and not turned:
            if self._rng.random() < 0.5:
                tree, angle = tree._replace(near=tree.far, far=tree.near), -angle
            if (more := self._grown(tree.far, angle, depth)) is None:
                break
            tree, turned, depth = self._joined(tree, more, favour_far=True), _turned(tree, more), depth + 1
        return tree.chosen, {
            "diverging": self._diverged,
            "energy": tree.chosen.energy,
            "lp": tree.chosen.log_density,
            "step_size": self._stride / self._steps,
            "n_steps": self._gradients,
            "step_halvings": self._halvings,
            "failed_reversals": self._failed_reversals,
            "tree_depth": depth,
            "acceptance_rate": sum(self._acceptances) / len(self._acceptances),
            "reached_max_treedepth": depth == self._max_depth and not turned,
        }

    def _grown(self, end: Point, angle: float, depth: int) -> _Tree | None:
        """2^depth strides beyond `end`, or None if they fail or turn back."""
        if depth == 0:
            point = self._refined(end, angle)
            return point and _Tree(point, point, point, self._energy - point.energy, point.momentum)
        first = self._grown(end, angle, depth - 1)
        second = first and self._grown(first.far, angle, depth - 1)
        return None if first is None or second is None or _turned(first, second) else self._joined(first, second)

    def _joined(self, first: _Tree, second: _Tree, favour_far: bool = False) -> _Tree:
        total = float(np.logaddexp(first.log_weight, second.log_weight))
        moves = -self._rng.exponential() < second.log_weight - (first.log_weight if favour_far else total)
        chosen = second.chosen if moves else first.chosen
        return _Tree(first.near, second.far, chosen, total, first.momentum_sum + second.momentum_sum)

    def _refined(self, start: Point, angle: float) -> Point | None:
        """One stride. The acceptance that it records is the first try's, since that is what judges the step."""
        for halvings in range(_MOST_HALVINGS + 1):
            end, error = self._strode(start, angle, halvings)
            if not halvings:
                self._acceptances.append(math.exp(-max(error, 0)) * (abs(error) < _DRIFTING))
            if abs(error) < _DRIFTING:
                break
        self._halvings += halvings
        if error > _DIVERGENT:
            self._diverged = True
            return None
        coarser_back = (abs(self._strode(end, -angle, fewer)[1]) < _DRIFTING for fewer in range(halvings))
        if any(coarser_back):
            self._failed_reversals += 1
            return None
        return end

    def _strode(self, start: Point, angle: float, halvings: int) -> tuple[Point, float]:
        """Where it ends, and the change in energy."""
        point, steps = start, self._steps << halvings
        for _ in range(steps):
            point = stepped(self._density, point, angle / steps)
            self._gradients += 1
            if not math.isfinite(point.energy):
                return point, math.inf
        return point, point.energy - start.energy


def in_strides(density: LogDensity, stage: Stage) -> Trace:
    white, found, stopped = stage.normal.whiten(density), dict[int, list](), Event()
    starts, seeds = stage.normal.to_white(stage.starts), stage.chain_seeds

    def run(number: int, count: Callable[[], None]) -> None:
        with np.errstate(all="ignore"):
            start, value, gradient = drawn_in(white, starts[number])
            chain, point, found[number] = _Chain(white, stage, seeds[number]), Point(start, start, value, gradient), []
            while len(found[number]) < stage.draws and not stopped.is_set():
                point, stats = chain.draw(point)
                found[number].append(stats | {"position": point.position, "gradient": point.gradient})
                count()

    with progress_bar(stage.label, len(starts) * stage.draws, bool(stage.label)) as count:
        in_threads(lambda number: run(number, count), len(starts), on_exit=stopped.set)
    table = {name: np.array([[row[name] for row in found[k]] for k in sorted(found)]) for name in found[0][0]}
    points, gradients = stage.normal.from_white(table.pop("position")), table.pop("gradient")
    return Trace(points, stage.normal.gradients_from_white(gradients), table, points[:, -1])
