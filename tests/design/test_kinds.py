import numpy as np
import pytest

import secrjax as sj
from secrjax.data.columns import as_columns
from secrjax.design.kinds import Kinds, Units

ANIMALS = as_columns({"sex": list("MFMF"), "age": [10, 2, 2, 2], "mass": [5, 6, 7, 6]}, 4, "animal")


def test_groups_are_in_the_order_of_their_levels_with_the_first_varying_fastest():
    kinds = Kinds(ANIMALS, ["sex", "age"], ["mass"], str)
    assert kinds.groups == ["F.2", "M.2", "M.10"]
    assert kinds.of(ANIMALS, 4).tolist() == [2, 0, 1, 0]


@pytest.mark.parametrize("others", [[], ["mass"]])
def test_an_animals_unit_has_its_session_and_its_covariates(others):
    kinds, session = Kinds(ANIMALS, ["sex"], others, str), np.array([0, 0, 2, 2])
    units = Units(kinds, 3, session, kinds.of(ANIMALS, 4))
    own = units.of(session, ANIMALS)
    assert len(units) == (4 if others else 6)
    assert units.session[own].tolist() == session.tolist()
    assert kinds.table["sex"].to_numpy()[units.kind[own]].tolist() == list("MFMF")


def test_groups_whose_names_would_clash_are_refused():
    columns = as_columns({"a": ["x.y", "x"], "b": ["z", "y.z"]}, 2, "animal")
    with pytest.raises(sj.ModelError, match="clash"):
        Kinds(columns, ["a", "b"], [], str)
