import json
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from edbayes.errors import Caveat, EdbayesWarning, gathered_caveats, warn
from edbayes.region.folder import caveats_from_json, caveats_to_json


@pytest.mark.parametrize(("repeat", "heard"), [(False, ["Not ours."]), (True, ["Not ours.", "3 hours."])])
def test_caveats_are_gathered_once_with_their_kinds_and_other_warnings_pass(repeat, heard):
    with pytest.warns() as caught, gathered_caveats(repeat) as caveats:
        warn("3 hours.", "gap", hours=3)
        warn("3 hours.", "gap", hours=3)
        warnings.warn("Not ours.", RuntimeWarning, stacklevel=1)
    assert caveats == [Caveat("3 hours.", "gap", {"hours": 3})]
    assert [str(one.message) for one in caught] == heard


def test_a_warning_carries_its_caveat():
    caveat = Caveat("3 hours.", "gap").at("North")
    with pytest.warns(EdbayesWarning, match="^Site North: 3 hours.$") as caught:
        warn(caveat)
    copy = pickle.loads(pickle.dumps(caught[0].message))
    assert (copy.caveat, copy.kind, copy.caveat.fields) == (caveat, "gap", {"site": "North"})


def test_gathering_takes_no_caveat_of_another_thread():
    with pytest.warns(EdbayesWarning, match="Theirs"), gathered_caveats() as caveats, ThreadPoolExecutor(1) as pool:
        pool.submit(warn, "Theirs.").result()
    assert caveats == []


def test_caveats_are_read_as_each_release_kept_them():
    caveat = Caveat("3 hours.", "gap", {"hours": 3})
    assert caveats_from_json(json.loads(json.dumps(caveats_to_json([caveat])))) == [caveat]
    assert caveats_from_json(["3 hours."]) == [Caveat("3 hours.")]
    assert caveats_from_json({"3 hours.": "gap"}) == [Caveat("3 hours.", "gap")]
    assert caveats_from_json([["3 hours.", "gap"]]) == [Caveat("3 hours.", "gap")]
