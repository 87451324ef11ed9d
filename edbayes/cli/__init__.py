"""The command line. Its modules import the rest of edbayes only inside a command, so that --help is quick."""

import atexit
import gc
import sys

from edbayes.cli import data_commands, fit_commands, forecast_command, paper_commands  # noqa: F401  # to register them
from edbayes.cli.app import app_for
from edbayes.cli.output import messages_to_stderr, results_to_stdout
from edbayes.errors import InputError


def main(arguments: list[str] | None = None) -> None:
    # Imports make many objects and little garbage. Collecting them, now and at exit, is a fifth of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    with messages_to_stderr(), results_to_stdout():
        try:
            app_for(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="edbayes")
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
