import tempfile

import pytensor
import pytensor.tensor as pt

import edbayes.model.densities  # noqa: F401  # as every fit does


def test_compiling_leaves_nothing_in_the_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    value, count = pt.dscalar(), pt.lscalar()
    repeated = pytensor.function([value, count], pt.alloc(2 * value + 1, count), mode="NUMBA")
    assert repeated(1.0, 2).tolist() == [3, 3]
    assert list(tmp_path.iterdir()) == []
