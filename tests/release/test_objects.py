"""The calls that the manual of release 0.1.0 shows, and the attributes of what they hand over."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import sympy as sp
from scipy import sparse

import sdeverify as sv

t, x, y, z, B, B_T, W = sp.symbols("t x y z B B_T W")

CHECK_FIELDS = """kind problem verdict summary claim claimed order interval required quantity
    resolution is_count samples levels health defects figures values baseline"""
# Shapes, less the last axis of paths, for two states and three noises.
SDE_SHAPES = {
    "drift": (2,),
    "drift_dt": (2,),
    "drift_dx": (2, 2),
    "drift_dxx": (2, 2, 2),
    "diffusion": (2, 3),
    "diffusion_dt": (2, 3),
    "diffusion_dx": (2, 3, 2),
    "diffusion_dxx": (2, 3, 2, 2),
}
NOISE_SHAPES = {"dW": (3,), "dZ": (3,), "dQ": (3,), "I": (3, 3), "J": (3, 3)}
# The axes before those of points and paths, for one dimension and two backward noises.
EQUATION_SHAPES = {"f": (), "g": (2,), "f_dz": (1,), "g_dy": (2,), "g_dB": (2, 2), "g_dxy": (2, 1)}
GRID_SHAPES = {"x": (1,), "drift": (1,), "sigma": (1, 1), "sigma_dx": (1, 1, 1)}
BACKWARD_SHAPES = {"B": (2,), "B_next": (2,), "dB": (2,), "dZ": (2,), "dQ": (2,), "I": (2, 2)}
SAMPLING = {"samples": 200, "resample": 0.5}
FILTER_RUNS = [
    ("extended_kalman", "diffusion", {}),
    ("particle_filter", "diffusion", SAMPLING),
    ("particle_filter", "discrete", {"samples": math.inf}),
    ("spde_monte_carlo", "diffusion", SAMPLING),
    ("pathwise_euler", "diffusion", SAMPLING),
    ("pathwise_integral", "diffusion", SAMPLING),
    ("wonham", "chain", {"events": 100, "clock": 0.5}),
    ("wiener_chaos", "diffusion", {"basis": 20, "chaos": 2, "modes": 2, "centre": 0, "scale": 0.7}),
    ("bsde_filter", "diffusion", {"order": 0.5, "fineness": 3}),
    ("implicit_filter", "discrete", {"nodes": 50, "samples": math.inf, "points": 12, "width": 6}),
    ("implicit_filter", "discrete", {"adaptive": False, "folded": 0.01}),
    ("sparse_grid_zakai", "diffusion", {"level": 2, "degree": 3, "substeps": 2, "points": 3}),
    ("sparse_grid_zakai", "diffusion", {"level": 2, "method": "finite-difference", "mesh": 0.2}),
]


def missing(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)]


def milstein(sde, t, x, dt, w, half=0.5):
    a, b = sde.drift(t, x), sde.diffusion(t, x)
    return x + a * dt + b * w.dW + half * b * sde.diffusion_dx(t, x) * (w.dW**2 - dt)


@pytest.fixture(scope="module")
def right():
    return sv.scheme(strong=1, weak=1, noise="1d", name="right")(milstein)


@pytest.fixture(scope="module")
def slipped():
    return sv.scheme(strong=1, weak=1, noise="1d", name="slipped")(partial(milstein, half=0.45))


@pytest.fixture(scope="module")
def models():
    transition = x + sp.sin(x) / 2 + sp.Symbol("w") / 2
    return {
        "diffusion": sv.DiffusionModel(-x, 0.7, x, noise=0.5, mean=0, covariance=0.5),
        "discrete": sv.DiscreteModel(transition, x, mean=0, covariance=1),
        "chain": sv.ChainModel([[-1, 1], [2, -2]], observation=[0, 1], initial=[0.5, 0.5]),
    }


def test_a_result_and_its_checks(right):
    options = {"seed": 1, "budget": "quick", "norm": 2, "uniform": True, "workers": 1}
    result = sv.assert_order(right, "gbm", evidence=["proof", "ladder"], **options)
    assert (result.verdict, result.name) == ("pass", "right")
    assert result.claims == {"strong": 1, "weak": 1}
    assert "right" in str(result)
    ladder = next(c for c in result.checks if (c.kind, c.problem) == ("strong-ladder", "gbm"))
    assert missing(ladder, CHECK_FIELDS) == []
    assert missing(ladder.levels[0], "resolution error stderr used work") == []
    assert ladder.claimed == 1
    assert ladder.interval[0] < ladder.order < ladder.interval[1]


def test_health_checks():
    martingale = sv.SDE(0, x / 2, x0=1, exact=sp.exp(W / 2 - t / 8))
    result = sv.verify(sv.scheme(strong=1, noise="1d")(milstein), martingale, evidence="ladder")
    health = [entry for check in result.checks for entry in check.health]
    assert missing(health[0], "name message cure") == []
    assert "problem blind to a term" in [entry.name for entry in health]


def test_an_executor_serves_as_workers(right):
    with ThreadPoolExecutor(1) as executor:
        assert sv.verify(right, evidence="proof", workers=executor).verdict == "pass"


def test_a_failure_raises_and_names_the_term(slipped):
    with pytest.raises(AssertionError, match="slipped"):
        sv.assert_order(slipped, evidence="proof")
    proof = sv.prove(slipped)
    assert (proof.strong, proof.weak) == (0.5, 1)
    assert missing(proof, "at_least reason") == []
    assert (1, 1) in proof.dimensions
    defect = proof.defects[0]
    assert (defect.term, defect.found, defect.needed) == ("b·b'·I(1,1)", "0.9", "1")
    assert missing(defect, "latex condition") == []


def test_a_step_that_cannot_be_traced_has_a_reason():
    proof = sv.prove(sv.scheme(strong=1, noise="1d")(lambda sde, t, x, dt, w: abs(x)))
    assert (proof.strong, proof.weak) == (None, None)
    assert proof.reason


def test_bad_input_raises_a_value_error():
    assert issubclass(sv.InputError, ValueError)
    with pytest.raises(sv.InputError):
        sv.SDE(x, x, x0=1, exact=sp.exp(W))


@pytest.mark.parametrize(
    "noise", ["1d", "additive", "scalar", "diagonal", "commutative", "general"]
)
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_noise_classes_and_calculi(noise, calculus):
    step = sv.expand(strong=1, noise=noise, calculus=calculus).step
    assert sv.prove(sv.scheme(strong=1, noise=noise, calculus=calculus)(step)).strong == 1


def test_what_a_step_receives():
    seen = {}

    @sv.scheme(strong=0.5, noise="general")
    def recording(sde, t, x, dt, w):
        if not seen and len(x) == 2 and len(w.dW) == 3:
            seen.update({name: getattr(sde, name)(t, x) for name in SDE_SHAPES})
            seen.update({name: getattr(w, name) for name in NOISE_SHAPES})
            seen.update(derivative=sde.derivative("drift", t, x, dt=1, dx=1))
            seen.update(normal=w.normal(4), two=w.two_point(), three=w.three_point(4, 5))
        raise RuntimeError("one step is enough")

    sv.verify(recording, "manufactured_general", evidence="ladder", workers=1)
    others = {"derivative": (2, 2), "normal": (4,), "two": (), "three": (4, 5)}
    shapes = {name: value.shape[:-1] for name, value in seen.items()}
    assert shapes == SDE_SHAPES | NOISE_SHAPES | others


def test_a_solver_runs_whole_paths():
    def most_paths(path_by_path):
        counts = []

        def solve(sde, times, x, ws):
            if sde.problem.name == "gbm":
                counts.append(x.shape[-1])
            for t, w in zip(times[:-1], ws, strict=True):
                x = milstein(sde, t, x, times[1] - times[0], w)
            return x

        solve.path_by_path = path_by_path
        result = sv.verify(sv.solver(strong=1, noise="1d")(solve), "gbm", workers=1)
        assert result.verdict == "pass"
        return max(counts)

    assert most_paths(True) < most_paths(False)


def test_an_adapter_takes_the_claims_of_a_scheme():
    sdeint = pytest.importorskip("sdeint")
    claim = {"strong": 1, "noise": "1d", "calculus": "stratonovich", "name": "theirs"}
    result = sv.verify(sv.adapters.sdeint(sdeint.stratHeun, **claim), evidence="probe")
    assert (result.name, result.verdict) == ("theirs", "pass")


def test_extrapolation(right):
    result = sv.assert_order(sv.extrapolate(right, weak=2, name="twice"))
    assert (result.name, result.claims) == ("twice", {"weak": 2})


@pytest.mark.parametrize(
    ("name", "keywords"),
    [("implicit_theta", {"theta": 1}), ("perturbed_paradigm", {"perturbation": {}})],
)
def test_a_built_in_is_declared_again_with_its_keywords(name, keywords):
    step = partial(getattr(sv.schemes, name), **keywords)
    variant = sv.scheme(strong=0.5, noise="scalar", equation="bilinear", name="variant")(step)
    assert sv.verify(variant, evidence="probe").verdict == "pass"


def test_problems_of_ones_own():
    q, s = sp.symbols("q s")
    exact = sp.exp(s**2 / 2 - s / 8 + W / 2)
    assert sv.SDE(s * q, q / 2, 1, T=2, exact=exact, state=q, time=s, name="growth").noise == "1d"
    x1, x2 = sp.symbols("x1 x2")
    system = sv.SDE(drift=[x2, -x1], diffusion=[[1, 0], [0, x1]], x0=[0, 1])
    assert (system.noise, system.states, system.T) == ("general", 2, 1)
    wells = sv.SDE(lambda t, x: np.sin(x), lambda t, x: 1 + np.cos(x) / 3, x0=0.2, name="wells")
    assert wells.noise == "1d"
    assert sv.manufacture(sp.sinh(W / 2 + t**2)).states == 1


def test_the_matrices_of_a_bilinear_problem():
    drift, noise = np.array([[-1.0, 2.0], [1.0, -2.0]]), np.diag([1.0, -1.0])
    assert sv.Bilinear(A=sparse.csr_array(drift), B=[noise], x0=[0.5, 0.5], T=2.0).T == 2
    m = sv.Bilinear.of(sv.Bilinear(drift, [noise], [0.5, 0.5]))
    state, increment = np.ones((2, 1)), np.array([[0.1]])
    assert np.allclose([m.A, m.B[0], m.identity], [drift, noise, np.eye(2)])
    assert np.allclose(m.stratonovich, drift - noise @ noise / 2)
    assert np.allclose(m.driven(increment, state), [[0.1], [-0.1]])
    assert np.allclose(m.flow(0 * drift, increment, state), np.exp([[0.1], [-0.1]]))
    assert np.allclose(m.offline(lambda m, dt: m.A * dt, 0.5), drift / 2)


def test_a_limit_law():
    def estimate(q):
        return (q[0] - q[2]) / q.sum(axis=0)

    options = {"of": estimate, "measure": "chain", "seed": 0, "budget": "default"}
    law = sv.assert_limit_law(sv.schemes.paradigm, "four_state_chain", efficient=True, **options)
    assert (law.verdict, law.efficient, law.order) == ("pass", True, 1)
    assert law.mse_interval[0] <= law.mse_ratio <= law.mse_interval[1]
    assert missing(law, "law steps") == []
    assert {"limit-law", "efficiency"} <= {check.kind for check in law.checks}
    figure = next(figure for check in law.checks for figure in check.figures)
    assert missing(figure, "title caption xlabel ylabel xlog ylog") == []
    assert missing(figure.series[0], "label x y style low high") == []


def test_an_expansion():
    expansion = sv.expand(sv.SDE(x / 2, x, x0=0.3), strong=1)
    assert {tuple(index) for index, _, _ in expansion.terms} >= {(0,), (1,), (1, 1)}
    assert missing(expansion.terms[0], "multi_index coefficient weight") == []
    assert "def step(t, x, dt, w)" in expansion.render("numpy")
    general = sv.expand(strong=1)
    assert "def step(sde, t, x, dt, w)" in general.render(format="numpy")
    assert general.render("text").strip() == str(general).strip()
    assert "\\" in general.render("latex")
    assert (1, 2) in general.indices(noises=2)
    assert (0, 0) in general.remainder(noises=2)
    drift, noise = np.array([[-1.0, 2.0], [1.0, -2.0]]), np.diag([1.0, -1.0])
    table = sv.expand(strong=1.5, smoothed=True).matrices(drift, [noise])
    assert {str(s) for monomial in table for s in monomial.free_symbols} == {"dt", "dW_1"}


def test_fit(project):
    errors = {"half": [0.290, 0.216, 0.135, 0.088], "first": [0.104, 0.054, 0.025, 0.012]}
    result = sv.fit(N=[16, 32, 64, 128], errors=errors, order=1)
    found = {(check.kind, check.problem, check.verdict) for check in result.checks}
    assert found >= {("table", "half", "fail"), ("table", "first", "pass")}
    h = 2.0 ** -np.arange(3, 8)
    by_path = h[:, None] * np.random.default_rng(0).normal(size=(5, 1000))
    assert sv.fit(h, by_path, order=1).verdict == "pass"
    assert sv.fit(h, h, stderr=h / 50, order=1).verdict == "pass"
    assert sv.fit(str(project / "errors.txt"), order=0.5).verdict == "pass"


def test_a_brownian_source():
    def source(seed, paths):
        steps = np.random.default_rng(seed).normal(0, 1 / 4, (16, 2, paths))
        return lambda s, t: {"dW": steps[round(16 * s) : round(16 * t)].sum(axis=0)}

    result = sv.check_brownian(source, paths=2**14)
    assert result.verdict == "pass"
    kinds = {f"brownian-{part}" for part in ("law", "independence", "chen", "bridge")}
    assert kinds <= {check.kind for check in result.checks}
    assert sv.check_brownian(source, paths=2**14, refinable=False).verdict == "pass"


def test_solving_a_bdsde():
    exact = sp.sin(x + t) * sp.cos(B - B_T)
    problem = sv.BDSDE.manufactured(exact, f=z / 4, g=y / 2, sigma=1, period=2 * sp.pi)
    assert [sp.simplify(residual) for residual in problem.residuals()] == [0, 0]
    path = np.concatenate([[0], np.random.default_rng(0).normal(0, 1 / 8, 64).cumsum()])
    solution = sv.solve_bdsde(problem, path)
    assert solution.y.shape == solution.z.shape == (len(solution.t), len(solution.x)) == (65, 41)
    assert solution.spatial_error < 0.01
    for scheme, grid in [
        (sv.schemes.bdsde_1_5, None),
        (sv.schemes.bdsde_first, sv.Grid(64, "cubic", "binomial")),
        ("finite-differences", sv.Grid(points=16)),
    ]:
        solution = sv.solve_bdsde(problem, path, scheme, steps=32, x=[0, 1], grid=grid)
        assert np.abs(solution.y - solution.exact_y).max() < 0.2


def test_what_a_bdsde_step_receives():
    seen = {}

    @sv.bdsde_scheme(strong_y=0.5, noise="general")
    def recording(eq, t, y, z, dt, w, E):
        if not seen:
            seen.update({name: getattr(eq, name)(t, w.B, y, z) for name in EQUATION_SHAPES})
            seen.update({name: getattr(eq, name) for name in GRID_SHAPES})
            seen.update({name: getattr(w, name) for name in BACKWARD_SHAPES})
            seen.update(y=y, z=z, gradient=eq.gradient(y), mean=E(y), weighted=E.dW(y))
        return E(y), E.dW(y) / dt

    sv.solve_bdsde(sv.problems.bdsde_two_noises, np.zeros((17, 2)), recording, grid=sv.Grid(16))
    others = {"y": (), "z": (1,), "gradient": (1,), "mean": (), "weighted": (1,)}
    shapes = {name: value.shape[:-2] for name, value in seen.items()}
    assert shapes == EQUATION_SHAPES | GRID_SHAPES | BACKWARD_SHAPES | others


@pytest.mark.parametrize(("name", "kind", "keywords"), FILTER_RUNS)
def test_a_built_in_filter_takes_its_keywords(models, name, kind, keywords):
    model = models[kind]
    clock = {} if kind == "discrete" else {"dt": 0.005}
    record = model.simulate(4, seed=1, **clock)
    assert missing(record, "signal times dt") == []
    every = 1 if kind == "discrete" else 2
    track = getattr(sv.schemes, name).run(
        model, record.observations, every=every, **clock, **keywords
    )
    assert len(track.times) == len(track.mean) == len(track.covariance) == 4 // every + 1
    assert np.isfinite(track.mean).all()
    if kind == "chain":
        assert track.probabilities[-1].sum() == pytest.approx(1)
    elif keywords == SAMPLING:
        assert track.density is None
    elif name != "particle_filter":
        assert np.shape(track.density([-1, 0, 1])) == (3,)


def test_a_running_filter(models):
    model = models["diffusion"]
    assert missing(model, "T box") == []
    rows = model.simulate(4, dt=0.01).observations
    posterior = sv.schemes.extended_kalman.start(model, dt=0.01).update(rows[0])
    assert missing(posterior, "mean covariance") == []
    assert np.shape(posterior.density([-1, 0, 1])) == (3,)
    backward = sv.schemes.bsde_filter.start(model, dt=0.01).filter.backward(np.cos, rows)
    assert backward.values[0, :, 0].shape == backward.x.shape
    assert np.isfinite(backward.log_scale[0, 0])


def test_what_a_filter_receives(models):
    seen = {}

    @sv.filter_scheme(models="diffusion", step=1)
    class recording:
        def __init__(self, model, dt, paths, rng):
            self.model, self.x = model, model.prior.sample(rng, paths, 5)[..., 0]

        def update(self, t, y):
            for name in ("drift", "diffusion", "correlation", "observation"):
                seen[name] = getattr(self.model, name)(t, self.x).shape
            seen["field"] = self.model.field("drift", dx=1)(t, self.x).shape
            seen.update(dY=y.dY.shape, fine=y.fine.shape)

        def posterior(self):
            return sv.Posterior(self.x, np.ones((1, *self.x.shape)))

    recording.run(models["diffusion"], np.zeros((4, 1, 3)), dt=0.01, every=2)
    vectors = dict.fromkeys(["drift", "observation", "dY"], (1, 3))
    matrices = dict.fromkeys(["diffusion", "correlation", "field"], (1, 1, 3))
    assert seen == vectors | matrices | {"fine": (2, 1, 3)}


def test_the_claims_of_a_filter():
    class mine(sv.schemes.extended_kalman.function):
        def __init__(self, model, dt, paths, rng, nodes=1, basis=1, level=1):
            super().__init__(model, dt, paths, rng)

    rate = sv.Rate(2, sizes=[4, 8, 16, 32], hold={"basis": 3}, problems=["kalman_1d"])
    rates = {"step": 1, "nodes": rate, "basis": "spectral", "level": "converges"}
    scope = {"models": ("discrete", "diffusion"), "correlated": True, "max_states": 2}
    assert len(sv.filter_scheme(exact_on_linear=True, **scope, **rates)(mine).claims) == 5
    variant = sv.schemes.extended_kalman.variant(mine, "exact on linear models")
    assert sv.assert_order(variant, "kalman_1d").claims == {"exact on linear models": True}


@pytest.mark.parametrize("methods", [(), ("importance", "control", "start")])
def test_final_mean(models, methods):
    model = models["diffusion"]
    rows = model.simulate(8, dt=0.005).observations
    found = sv.final_mean(
        sv.schemes.pathwise_integral, model, rows, 0.005, every=4, methods=methods
    )
    assert np.isfinite([found.mean, found.stderr]).all()
