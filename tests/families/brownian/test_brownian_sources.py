"""A right source passes, and a subtly wrong one fails the part that it breaks."""

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.core import storage
from sdeverify.noise.brownian import Source

PATHS = 2**14


def check(source, **options):
    return sv.check_brownian(source, paths=options.pop("paths", PATHS), **options)


def failed(result):
    return {c.claim for c in result.checks if c.verdict == "fail"}


def changed(change=lambda w, h, rng: w):
    """Independent steps of two noises, after `change`."""

    def source(seed, paths):
        rng = np.random.default_rng(seed)
        steps = Source(rng, 2, paths)

        def over(s, t):
            step = steps.draw(t - s, 1)
            return change({n: getattr(step, n)[0] for n in ("dW", "dZ", "area")}, t - s, rng)

        return over

    return source


def skew(values):
    return np.array([[0, 1], [-1, 0]])[..., None] * values


def normal_area(w, h, rng):
    """The right variance given dW, and the wrong shape."""
    spread = np.sqrt(h * (h + (w["dW"] ** 2).sum(0)) / 12)
    return {"dW": w["dW"], "area": skew(spread * rng.normal(size=spread.shape))}


@pytest.mark.long
def test_our_source_passes_and_its_record_can_be_saved():
    result = sv.check_brownian()
    assert result.verdict == "pass", result
    assert set(result.claims) == {"law", "independence", "chen", "bridge"}
    run = storage.new_run([result])
    assert storage.from_record(storage.to_record(run)).schemes[0].checks == result.checks


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda w, h, rng: {"dW": 1.05 * w["dW"]}, "E[(W1)²]"),
        (lambda w, h, rng: {"dW": np.sqrt(h) * np.sign(w["dW"])}, "⁴"),
        (lambda w, h, rng: {"dW": w["dW"], "dZ": w["dZ"] + 0.03 * h * w["dW"]}, "corr(W1, √12·H1)"),
        (lambda w, h, rng: {**w, "area": 0.9 * w["area"]}, "E[A12²]"),
        (lambda w, h, rng: {**w, "area": w["area"].swapaxes(0, 1)}, "H∧W"),
        (lambda w, h, rng: {**w, "area": np.roll(w["area"], 7, -1)}, "given W"),
        (lambda w, h, rng: {**w, "area": np.abs(w["area"])}, "antisymmetric"),
    ],
)
def test_a_wrong_law_fails_and_is_named(change, named):
    result = check(changed(change), refinable=False)
    assert failed(result) == {"law"}
    assert named in result.checks[0].summary


def test_a_normal_area_fails_though_its_variance_is_right():
    result = check(changed(normal_area), refinable=False, paths=2**16)
    assert failed(result) == {"law"}
    assert "cos" in result.checks[0].summary


def remembering(seed, paths):
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(1, paths))
    return lambda s, t: {
        "dW": np.sqrt(t - s) * (0.3 * shared + np.sqrt(0.91) * rng.normal(size=(1, paths)))
    }


def antithetic(w, h, rng):
    half = w["dW"][:, : PATHS // 2]
    return {"dW": np.hstack([half, -half])}


@pytest.mark.parametrize(
    ("source", "place"),
    [
        (remembering, "between [0, 0.0625] and"),
        (changed(antithetic), "between paths"),
        (lambda seed, paths: changed()(0, paths), "between consecutive seeds"),
    ],
)
def test_dependence_fails(source, place):
    result = check(source, refinable=False)
    assert failed(result) == {"independence"}
    assert place in result.checks[1].summary


def bisecting(spread=0.5, dtype=float):
    """Lévy's construction, which shares no code with ours. Its true spread is ½."""

    def source(seed, paths):
        rng = np.random.default_rng(seed)
        W = {0.0: np.zeros((1, paths)), 1.0: rng.normal(size=(1, paths))}
        for h in (1, 1 / 2, 1 / 4, 1 / 8):
            for s in np.arange(0, 1, h):
                surprise = spread * np.sqrt(h) * rng.normal(size=(1, paths))
                W[s + h / 2] = (W[s] + W[s + h]) / 2 + surprise
        return lambda s, t: {"dW": (W[t] - W[s]).astype(dtype)}

    return source


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_levys_construction_passes(dtype):
    assert check(bisecting(dtype=dtype)).verdict == "pass"


def test_a_narrow_bridge_fails_though_its_halves_add_up():
    assert {"bridge", "chen"} & failed(check(bisecting(0.47))) == {"bridge"}


def test_steps_drawn_afresh_are_not_one_path():
    assert failed(check(changed())) == {"chen", "bridge"}


def test_areas_that_do_not_add_up_fail_chens_relation_alone():
    def source(seed, paths):
        path = Source(np.random.default_rng(seed), 2, paths).draw(1 / 16, 16)

        def over(s, t):
            level, n = path.coarsened(round(1 / (t - s))), round(s / (t - s))
            return {"dW": level.dW[n], "area": -level.area[n]}

        return over

    result = check(source)
    assert failed(result) == {"chen"}
    assert result.checks[2].summary.startswith("area over")


@pytest.mark.parametrize(
    "change", [lambda w, h, rng: 1 / 0, lambda w, h, rng: {"dW": w["dW"] * np.nan}]
)
def test_a_source_that_breaks_down_fails(change):
    result = check(changed(change))
    assert (result.verdict, result.checks[-1].kind) == ("fail", "error")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (3, {}, "is a function"),
        (lambda seed, paths: 3, {}, "must return a function"),
        (changed(lambda w, h, rng: w["dW"]), {}, "a dict"),
        (changed(lambda w, h, rng: {**w, "H": w["dW"]}), {}, "a dict"),
        (changed(lambda w, h, rng: {"dW": w["dW"].T}), {}, r"as \(m, 16384\)"),
        (changed(), {"paths": 100}, "paths must be"),
        (changed(), {"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_explained(source, options, message):
    with pytest.raises(sv.InputError, match=message):
        check(source, **options)
