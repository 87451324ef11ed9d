"""Commands for the paper's analyses."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import edbayes as eb
from edbayes.cli import app as o, groups
from edbayes.cli.app import Format, command
from edbayes.cli.legends import legend
from edbayes.cli.output import read_aloud, say, show
from edbayes.errors import InputError

_SYMBOLS = "n is occupancy, and x is a shift's patient-hours over their usual value."


@command
def paper(
    data: Annotated[list[Path] | None, Argument(help="A visit log or an hourly table.", show_default=False)] = None,
    out: Annotated[Path | None, Option(help="Write the figures in this folder.", metavar="DIR")] = None,
    model: o.Model = "paper",
    threshold: o.Thresholds = None,
    interval: o.Interval = 0.9,
    seed: o.FreshSeed = None,
    *,
    reading: groups.Reading,
    output: o.Output = Format.table,
) -> None:
    """The paper's results beside ours, or its analysis of your data.

    Example: edbayes paper visits.csv --out figures
    """
    if not data:
        if out or threshold or model != "paper" or interval != 0.9 or any(one is not None for one in reading.values()):
            raise InputError("Without DATA, only --seed and --format apply. Name a visit log or an hourly table.")
        table = eb.paper.published(seed=seed or 0)
        if output == Format.table:
            print(f"Ours come from {table.pop('ours_from').iloc[0]}.\n")
        show(table, output)
        say(_SYMBOLS)
        say("Table S2's trapezoid stands in for the measured arrivals, which were not published.")
        return
    hours, days = read_aloud(data, **reading), eb.spec(model).day_groups
    say(f"Each of {', '.join(days)} has its own exit rate. For other groups of days, give a --model file.")
    table = eb.paper.analyse(hours, model, threshold=o.levels(threshold), out=out, interval=interval, seed=seed)
    if output == Format.table and "mean" in table:
        say(legend("paper"))
    show(table, output)
    say(_SYMBOLS)
    if out:
        say(f"Wrote the figures in {out}.")


@command
def nedocs(
    beds: Annotated[int, Option(help="Treatment places in the department.", metavar="N")],
    hospital_beds: Annotated[int, Option(help="Inpatient beds in the hospital.", metavar="N")],
    boarders: Annotated[float, Option(help="Admitted patients still in the department.", metavar="N")],
    boarding_time: Annotated[str, Option(help="The longest wait among those, such as 6h.", metavar="TIME")],
    waiting_time: Annotated[
        str, Option(help="The wait of the patient last given a bed, such as 90min.", metavar="TIME")
    ],
    ventilated: Annotated[float, Option(help="Patients on ventilators.", metavar="N")] = 0,
    output: o.Output = Format.table,
) -> None:
    """Occupancy thresholds for the NEDOCS levels of crowding.

    Give values that are typical of a crowded hour.

    Example: edbayes nedocs --beds 40 --hospital-beds 400 --boarders 8 --boarding-time 6h --waiting-time 1h
    """
    crowded_hour = {name: value for name, value in locals().items() if name != "output"}
    show(table := eb.nedocs(**crowded_hour), output)
    options = " ".join(f"--threshold {row.name}={row.threshold}" for row in table.tail(3).itertuples())
    say(f"To keep the top three with a fit, give `edbayes fit`: {options}")
