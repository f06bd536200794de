"""What we compute by hand, to keep start-up quick, is what statsmodels would give."""

import subprocess
import sys

import numpy as np
import pytest
from statsmodels.regression.linear_model import GLS
from statsmodels.stats.weightstats import DescrStatsW

from sdeverify.noise.streams import stream
from sdeverify.stats.fit import Line
from sdeverify.stats.measured import Measured


@pytest.mark.parametrize("noise", [0.1, 10])
def test_least_squares(noise):
    rng, x = stream(0), -np.arange(7.0)
    root = 0.01 * (np.eye(7) + rng.standard_normal((7, 7)))
    y = 1 + x / 2 + np.exp(x) + noise * root @ rng.standard_normal(7)
    line = Line.through([x, np.exp(x)], y, root @ root.T)
    model = GLS(y, np.column_stack([np.ones(7), x, np.exp(x)]), root @ root.T)
    scaled, known = model.fit(), model.fit(cov_type="fixed scale")
    assert line.values == pytest.approx(known.params)
    assert line.weights @ y == pytest.approx(known.params)
    assert line.stderrs == pytest.approx(known.bse)
    assert (line.misfit, line.spare) == pytest.approx((known.ssr, known.df_resid))
    assert line.stderrs * line.scatter == pytest.approx(scaled.bse)
    wider = scaled if noise > 1 else known
    assert line.coefficient(1).stderr == pytest.approx(wider.bse[1])

    contrast = np.array([0.0, 1.0, -2.0])
    ours = Measured.combination(contrast @ line.weights, y, root @ root.T)
    assert ours.interval == pytest.approx(known.t_test(contrast).conf_int()[0], rel=1e-5)


@pytest.mark.parametrize("risk", [1e-4, 0.025, 0.84])
def test_bounds_on_a_mean(risk):
    samples = stream(0).exponential(size=12)
    mean, theirs = Measured.mean_of(samples), DescrStatsW(samples)
    assert mean.low(risk) == pytest.approx(theirs.tconfint_mean(risk, "larger")[0])
    assert mean.high(risk) == pytest.approx(theirs.tconfint_mean(risk, "smaller")[1])


@pytest.mark.long
def test_an_ordinary_verify_does_not_load_statsmodels():
    code = (
        "import sys, sdeverify as sv\n"
        "assert sv.verify(sv.schemes.euler, 'gbm').verdict == 'pass'\n"
        "assert 'statsmodels' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
