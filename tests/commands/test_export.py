"""Models as files for other programs."""

import pytest
from conftest import SMALL

import coflowbench as cb
from coflowbench.solvers.highs import Highs


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(("model", "value"), [("time-indexed", 18.5), ("integer", 23), ("ordering", 22)])
def test_exported_models_have_the_same_value(model, value, suffix, tmp_path):
    path = tmp_path / f"model.{suffix}"
    cb.export_model(cb.read(SMALL / "half-integral.csv"), path, model)
    highs = Highs()._highs
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(value)
