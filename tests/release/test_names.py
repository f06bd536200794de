"""The names, arguments and defaults that the manual of release 0.1.0 shows."""

import importlib
import inspect
from operator import attrgetter

import pytest

import sdeverify as sv

# Each callable has its positional arguments in order, its keywords, and its documented defaults.
# The constructors of sv.SDE and sv.Bilinear hide their signatures, so test_objects.py calls them.
CLAIM = "noise strong weak calculus name efficient equation"
CLAIM_DEFAULTS = {
    "strong": None,
    "weak": None,
    "calculus": "ito",
    "name": None,
    "efficient": False,
    "equation": None,
}
SIGNATURES = {
    "verify": (
        "scheme problems",
        "seed budget norm uniform evidence workers",
        {"problems": None, "seed": 0, "budget": "default", "norm": 2, "uniform": False},
    ),
    "assert_order": ("scheme problems", "", {"problems": None}),
    "prove": ("scheme", "", {}),
    "limit_law": (
        "scheme problem",
        "seed budget steps paths of measure",
        {"seed": 0, "budget": "default"},
    ),
    "assert_limit_law": ("scheme problem", "efficient", {"efficient": None}),
    "fit": ("h errors", "N stderr order", {"order": None}),
    "check_brownian": ("source", "paths refinable", {"source": None, "paths": 2**16}),
    "scheme": ("", CLAIM, CLAIM_DEFAULTS),
    "solver": ("", CLAIM, CLAIM_DEFAULTS),
    "extrapolate": ("base", "weak name", {"name": None}),
    "adapters.diffrax": ("solver", "", {}),
    "adapters.torchsde": ("method options", "", {"options": None}),
    "adapters.sdeint": ("function", "", {}),
    "bdsde_scheme": (
        "",
        "strong_y strong_z weak_y weak_z space limit_law noise g forward bounded grid",
        {"noise": "1d", "g": "y", "forward": "general", "limit_law": False, "bounded": False},
    ),
    "Grid": (
        "points interpolation quadrature nodes",
        "",
        {"points": None, "interpolation": None, "quadrature": "gauss-hermite", "nodes": None},
    ),
    "filter_scheme": ("", "models correlated max_states exact_on_linear", {}),
    "Rate": ("order", "sizes hold problems", {}),
    "Posterior": ("mean covariance density", "", {"density": None}),
    "Posterior.weighted": ("x weights", "", {}),
    "BDSDE": (
        "",
        "f g terminal drift sigma T name exact period domain boundary region",
        {"f": 0, "g": 0, "drift": 0, "sigma": 1, "T": 1, "name": "bdsde", "exact": None},
    ),
    "DiffusionModel": (
        "drift diffusion observation",
        "correlation noise mean covariance weights T box",
        {},
    ),
    "DiscreteModel": ("transition observation", "noise mean covariance weights T box", {}),
    "ChainModel": ("generator observation initial", "noise", {}),
    "expand": ("problem", "strong weak noise calculus smoothed bilinear", {"problem": None}),
    "solve_bdsde": ("problem B scheme", "steps x grid", {"scheme": None}),
    "final_mean": ("scheme model observations dt", "every methods", {}),
    "schemes.particle_filter.run": ("model observations dt", "every", {}),
    "schemes.particle_filter.start": ("model dt", "", {}),
}
OTHER_NAMES = "SDE Bilinear Bilinear.of BDSDE.manufactured manufacture InputError"
FILTER_DEFAULTS = {
    "implicit_filter": {"samples": 100, "adaptive": True, "folded": 0.001, "width": 6},
    "sparse_grid_zakai": {"degree": 3, "substeps": 1, "method": "semi-lagrangian", "width": 6},
    "wiener_chaos": {"chaos": 4, "modes": 1},
    "bsde_filter": {"order": 1, "fineness": 3},
}
CLAIMS = {
    "clark": {"strong": 1, "efficient": True},
    "derivative_free_milstein": {"strong": 1, "weak": 1},
    "euler": {"strong": 0.5, "weak": 1},
    "heun": {"strong": 1, "weak": 1},
    "implicit_theta": {"strong": 0.5, "weak": 1},
    "milstein": {"strong": 1, "weak": 1},
    "normalised_paradigm": {"strong": 1, "efficient": True},
    "paradigm": {"strong": 1, "weak": 2, "efficient": True},
    "perturbed_paradigm": {"strong": 1},
    "platen_1_5": {"strong": 1.5, "weak": 2},
    "platen_weak_2": {"weak": 2},
    "runge_kutta": {"strong": 1, "weak": 1},
    "sra1": {"strong": 1.5, "weak": 2},
    "sriw1": {"strong": 1.5, "weak": 1.5},
    "tamed_euler": {"strong": 0.5, "weak": 1},
    "taylor_1_5": {"strong": 1.5, "weak": 2},
    "taylor_2": {"strong": 2, "weak": 2},
    "two_point_euler": {"weak": 1},
    "weak_taylor_2": {"strong": 1, "weak": 2},
    "wong_zakai": {"strong": 1},
    "bdsde_1_5": {"strong Y": 1.5, "strong Z": 1.5, "weak Y": 2, "weak Z": 2},
    "bdsde_first": {"strong Y": 1, "strong Z": 1, "weak Y": 1, "weak Z": 1},
    "bdsde_half": {"strong Y": 0.5, "strong Z": 0.5, "weak Y": 1, "weak Z": 1, "limit law": True},
    "bsde_filter": {
        "step": 1,
        "step without the ΔV² term": 0.5,
        "Theorem 3.2": True,
        "Theorem 3.5": True,
        "Theorem 3.6": True,
    },
    "extended_kalman": {"step (linear models)": 1, "exact on linear models": True},
    "implicit_filter": {
        "samples": 0.5,
        "nodes": 2,
        "samples in two dimensions": 0.5,
        "nodes in two dimensions": 2,
    },
    "particle_filter": {
        "samples": 0.5,
        "samples (continuous time)": 0.5,
        "step (linear or uncorrelated)": 1,
    },
    "pathwise_euler": {"step": 1, "samples": 0.5, "variance reduction": True},
    "pathwise_integral": {
        "step": 1,
        "samples": 0.5,
        "extrapolated step": 2,
        "variance reduction": True,
    },
    "sparse_grid_zakai": {
        "step": 1,
        "convergence in level": True,
        "step in two dimensions": 1,
        "mesh of the hat functions": 2,
    },
    "spde_monte_carlo": {"step": 1, "samples": 0.5, "variance reduction": True},
    "wiener_chaos": {
        "modes": 0.5,
        "spectral decay in basis": True,
        "step at N = 1": 0.5,
        "step at N = 2": 1,
        "step in two dimensions": 1,
    },
    "wonham": {"step": 1, "events": 1, "events with a clock": 1},
}
PROBLEMS = {
    "SDE": """
        manufactured_1d manufactured_additive manufactured_scalar manufactured_diagonal
        manufactured_commutative manufactured_general clark_cameron zero_drift gbm hyperbolic
        four_state_chain superlinear square_root stiff periodic_1d periodic_1d_negative
        periodic_scalar_negative periodic_diagonal_negative periodic_scalar periodic_diagonal
        periodic_additive periodic_additive_negative periodic_commutative
        periodic_commutative_negative periodic_general periodic_general_negative
        periodic_general_square periodic_additive_one_state periodic_general_one_state
        autonomous_scalar autonomous_additive autonomous_diagonal autonomous_commutative
        autonomous_general
    """,
    "BDSDE": """
        bao_bounded bao_periodic bao_exponential bdsde_1d bdsde_1d_brownian bdsde_2d
        bdsde_2d_brownian bdsde_g_of_z bdsde_memory bdsde_quiet bdsde_quiet_brownian bdsde_noisy
        bdsde_two_noises bdsde_area bdsde_bounded bsde_1d bsde_1d_brownian bsde_2d_brownian bsde_2d
        bsde_bounded
    """,
    "Bilinear": """
        two_channel_chain birth_death_chain bilinear_scalar bilinear_diagonal bilinear_commutative
        bilinear_general
    """,
    "DiffusionModel": """
        benes_correlated benes_timed two_sensors_brief kalman_bucy_1d kalman_bucy_correlated
        kalman_bucy_timed kalman_bucy_2d kalman_bucy_2d_timed linear_sensors_2d benes
        nonlinear_sensor timed_sensor sensor_off_centre nonlinear_correlated varying_correlation
        timed_correlation plane_linear plane_nonlinear range_tracking weaving_target
        bearing_tracking passing_target
    """,
    "DiscreteModel": """
        kalman_1d kalman_2d sine_map drifting_map plane_map circling_ship
    """,
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_signature(name):
    positional, keywords, defaults = SIGNATURES[name]
    parameters = inspect.signature(attrgetter(name)(sv)).parameters
    kinds = {key: parameter.kind for key, parameter in parameters.items()}
    ordered = [key for key in kinds if kinds[key] == inspect.Parameter.POSITIONAL_OR_KEYWORD]
    assert ordered[: len(positional.split())] == positional.split()
    assert set(keywords.split()) <= set(parameters)
    assert {key: parameters[key].default for key in defaults} == defaults
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    for key in set(parameters) - {*positional.split(), *keywords.split()}:
        optional = parameters[key].default is not inspect.Parameter.empty
        assert optional or kinds[key] in variadic, f"the new argument {key} is required"


@pytest.mark.parametrize("name", OTHER_NAMES.split())
def test_other_name(name):
    assert callable(attrgetter(name)(sv))


@pytest.mark.parametrize("name", ["schemes", "problems", "adapters", "symbolic.two_sided"])
def test_module_imports(name):
    assert inspect.ismodule(importlib.import_module(f"sdeverify.{name}"))


@pytest.mark.parametrize(("name", "defaults"), FILTER_DEFAULTS.items())
def test_filter_defaults(name, defaults):
    parameters = inspect.signature(getattr(sv.schemes, name).function).parameters
    assert {key: parameters[key].default for key in defaults} == defaults


@pytest.mark.parametrize(("name", "claims"), CLAIMS.items())
def test_built_in_keeps_its_claims(name, claims):
    # Baselines hold claims under these keys, and fail a scheme whose claim is lower or has gone.
    now = getattr(sv.schemes, name).claims
    assert {key: order for key, order in claims.items() if now.get(key, 0) < order} == {}


@pytest.mark.parametrize(("kind", "names"), PROBLEMS.items(), ids=list(PROBLEMS))
def test_problems(kind, names):
    for name in names.split():
        assert isinstance(getattr(sv.problems, name), getattr(sv, kind)), name
