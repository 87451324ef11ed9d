import io

import pandas as pd
import pytest

from edbayes.cli import main


@pytest.fixture
def run(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code or 0, *capsys.readouterr()

    return call


@pytest.fixture
def table(run):
    """The table that a command prints, which must succeed."""

    def call(*arguments):
        code, out, err = run(*arguments, "--format", "csv")
        assert code == 0, err
        return pd.read_csv(io.StringIO(out))

    return call


@pytest.fixture(scope="session")
def saved(default_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "fit.nc"
    default_fit.save(path)
    return path
