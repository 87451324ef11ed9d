"""Fits that the studies share. Each is kept in a folder and reused, so empty it after changing the model."""

import argparse
import warnings
from pathlib import Path

import edbayes as eb


def parser_for(description: str) -> argparse.ArgumentParser:
    warnings.simplefilter("ignore", eb.EdbayesWarning)
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="keeps the fits")
    parser.add_argument("--quick", action="store_true", help="the product's own quick fits")
    parser.add_argument("--sampler", default="nutpie", help="nutpie, pymc or edbayes")
    return parser


def fitted(options: argparse.Namespace, name: str, census, **settings) -> eb.Fit:
    """`census()` gives the data, if the fit has yet to be made."""
    path = options.folder / f"{name}-{options.sampler}{'-quick' * options.quick}.nc"
    if not path.exists():
        options.folder.mkdir(exist_ok=True)
        sampling = {"sampler": options.sampler, "quick": options.quick}
        eb.fit(census(), seed=1, progress=False, out=path, **sampling | settings)
    return eb.load(path)


def failures(fit: eb.Fit) -> list[str]:
    return fit.check().query("not passed")["check"].tolist()


def against_data(fit: eb.Fit) -> dict:
    """The model's value over the observed one, in the hours that have a reading. The mean is with all states free."""
    checks = fit.check().set_index("check")
    values = checks["value"].filter(regex="overall|high occupancy").rename(lambda name: name.split(", ")[-1])
    effort = {name: fit._posterior.provenance[name] for name in ("attempts", "sampling_time")}
    return {**fit._posterior.convergence, **effort, **values, "failed": "; ".join(failures(fit))}
