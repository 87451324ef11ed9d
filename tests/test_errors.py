import warnings

import pytest

from edbayes.errors import Caveat, gathered_caveats, warn


@pytest.mark.parametrize(("repeat", "heard"), [(False, ["Not ours."]), (True, ["3 hours.", "Not ours."])])
def test_caveats_are_gathered_once_with_their_kinds_and_other_warnings_pass(repeat, heard):
    with pytest.warns() as caught, gathered_caveats(repeat) as caveats:
        warn("3 hours.", "gap")
        warn("3 hours.", "gap")
        warnings.warn("Not ours.", RuntimeWarning, stacklevel=1)
    assert caveats == [Caveat("3 hours.", "gap")]
    assert [str(one.message) for one in caught] == heard
