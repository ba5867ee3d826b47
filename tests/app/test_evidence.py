"""The benchmark's own arithmetic, on which the published figures rest."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture(scope="module")
def evidence():
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/evidence.py")))


def test_precisions_are_those_of_real_cuts_ties_included(evidence):
    rng = np.random.default_rng(0)
    truth = rng.random(300) < 0.2
    response = rng.integers(0, 9, 300) + 3 * truth
    cuts, precisions = evidence.precisions(response, truth)
    assert cuts.tolist() == sorted(response[truth], reverse=True)
    assert precisions == pytest.approx([truth[response >= cut].mean() for cut in cuts])


@pytest.mark.parametrize(
    ("name", "weights"), [("Sato", {}), ("Frangi", {"alpha": 0.3, "beta": 0.7, "gamma": 0.1})]
)
def test_tuning_sees_what_scikit_image_gives(evidence, name, weights):
    method, scene = evidence.METHODS[name], evidence.Scene(False, 0.08, 0)
    quick, real = (each(scene, sigmas=(1.4, 2.0), **weights) for each in (method.quick, method.run))
    np.testing.assert_allclose(quick, real, atol=1e-5)
