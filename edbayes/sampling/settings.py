"""What a user may choose about sampling. The command line reads its defaults here, so this imports little."""

from dataclasses import dataclass
from typing import NamedTuple

from edbayes.errors import InputError, suggest


class Sampler(NamedTuple):
    algorithm: str
    acceptance: float  # that its step aims for, unless the user chooses


# In nutpie's coordinates a path turns back after 7 steps at 0.7. At 0.8 it takes 15, for little more.
SAMPLERS = {"nutpie": Sampler("NUTS", 0.7), "pymc": Sampler("NUTS", 0.8), "edbayes": Sampler("HMC in strides", 0.8)}


@dataclass(frozen=True)
class Sampling:
    """With `draws` left as None, sampling goes on, for longer or in smaller steps, until it converges."""

    seed: int
    sampler: str = "nutpie"
    chains: int = 4
    draws: int | None = None
    tune: int = 120
    target_accept: float | None = None  # or else the sampler's own
    progress: bool = False
    quick: bool = False

    def __post_init__(self) -> None:
        if self.sampler not in SAMPLERS:
            raise InputError(f"There is no sampler '{self.sampler}'. {suggest(self.sampler, SAMPLERS)}")
        for name in ("chains", "tune", *(("draws",) if self.draws is not None else ())):
            if not hasattr(getattr(self, name), "__index__"):
                raise InputError(f"The {name} is {getattr(self, name)!r}. Give a whole number.")
        if self.quick and (self.draws is not None or self.tune != Sampling.tune):
            raise InputError("A quick fit sets its own draws and tune. Leave those out, or leave out quick.")
        enough = self.draws is None or 10 <= self.draws <= 200_000 / max(self.chains, 1)
        if not (2 <= self.chains <= 64 and enough and 30 <= self.tune <= 100_000):
            raise InputError(
                "Sampling needs 2 to 64 chains, at least 10 draws each and 200,000 in all at most, and tune from 30."
            )
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise InputError(f"The target_accept is {self.target_accept}. Give a number between 0 and 1, such as 0.95.")
