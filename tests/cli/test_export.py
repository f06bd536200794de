"""`sdeverify export`, and the way back through `fit`."""

import numpy as np
import pytest

GROWTH = """
import sympy as sp, sdeverify as sv
t, x, W = sp.symbols("t x W")
growth = sv.SDE(x / 8, x / 2, 1, exact=sp.exp(W / 2))
"""


@pytest.mark.parametrize(("milstein", "status"), [(1, 0), (0, 1)])
def test_a_solver_of_the_csv_comes_back_through_fit(project, command, milstein, status):
    project("mine.py", GROWTH)
    assert (
        command(
            "export", "mine.py::growth", "noise.csv", "--paths", 100, "--steps", "8,16,32,64"
        ).status
        == 0
    )
    rows = np.genfromtxt("noise.csv", delimiter=",", names=True)
    assert rows["X1_next"] == pytest.approx(rows["X1"] * np.exp(rows["dW1"] / 2))
    lines = ["N,path,error"]
    for count in (8, 16, 32, 64):
        level = rows[rows["N"] == count].reshape(-1, count)
        factors = 1 + level["dt"] / 8 + level["dW1"] / 2 + milstein * level["I1_1"] / 4
        errors = factors.prod(axis=1) - level["X1_next"][:, -1]
        lines += [f"{count},{path},{error}" for path, error in enumerate(errors)]
    project("errors.csv", "\n".join(lines))
    assert command("fit", "errors.csv", "--order", 1).status == status


def test_the_arrays_of_all_levels_are_on_one_path(command):
    assert (
        command("export", "clark_cameron", "noise.npz", "--steps", "1,4", "--paths", 3).status == 0
    )
    saved = np.load("noise.npz")
    dW = saved["dW_4"]
    before = dW.cumsum(axis=0) - dW
    double = (saved["I_4"] + before[:, :, None] * dW[:, None]).sum(axis=0)
    assert saved["I_1"][0] == pytest.approx(double)
    assert saved["dZ_1"][0] == pytest.approx((saved["dZ_4"] + before / 4).sum(axis=0))
    assert saved["X_1"][-1] == pytest.approx(saved["X_4"][-1])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("periodic_1d noise.csv", "no exact solution"),
        ("gbm noise.txt", ".csv or .npz"),
        ("gbm noise.csv --steps 8,12", "power of 2"),
        ("gbm noise.csv --steps many", "needs counts"),
        ("gbm noise.csv --paths 1000000", "the limits are"),
        ("kalman_1d noise.csv", "not an sv.SDE"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(command, tmp_path, words, message):
    outcome = command("export", *words.split())
    assert outcome.status == 2 and message in outcome.err and not list(tmp_path.glob("noise.*"))
