"""Verify every stochastic method of QuTiP, Brian2, BrainPy, QuantLib and diffusers.

    python benchmarks/libraries_own.py LIBRARY [--only PATTERN] [--evidence KINDS] [-v]

Brian2 needs an older numpy than the others, so a run takes one library. A claim is the order that
the library documents. Where it gives none, it is the textbook order of the method that it names.
"""

import argparse
import re
import sys
import time

import numpy as np
import sympy as sp
from own_equations import EQUATIONS

import sdeverify as sv

t, x, x1, x2 = sp.symbols("t x x1 x2")
EULER, MILSTEIN = {"strong": 0.5, "weak": 1}, {"strong": 1}


def at_one_value(equation, name):
    return sv.SDE(equation.drift, equation.diffusion, equation.x0, name=name)


ONE_STATE = at_one_value(EQUATIONS["1d"], "one state")
DIAGONAL = at_one_value(EQUATIONS["commutative"], "diagonal noise")
GENERAL = at_one_value(EQUATIONS["general"], "general noise")


def qutip_cases():
    import qutip

    X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    H = qutip.QobjEvo([0.7 * X, [0.4 * Z + 0.3 * Y, lambda t: np.cos(2 * t)]])
    lowering = 0.8 * qutip.sigmam() + 0.3 * Z
    channels = {
        "one channel": [lowering],
        "a channel that varies": [qutip.QobjEvo([[lowering, lambda t: 1 + 0.6 * np.sin(2 * t)]])],
        "two that commute": [lowering, 0.6j * lowering + 0.2],
    }
    state = (qutip.basis(2, 0) + (0.6 + 0.3j) * qutip.basis(2, 1)).unit()
    claims = {
        "euler": EULER,
        "platen": {"strong": 1, "weak": 2},
        "rouchon": MILSTEIN,
        "explicit1.5": {"strong": 1.5},
    }
    only_mixed = {
        "pred_corr": EULER,
        "pred_corr, alpha 0.3": EULER,
        "pred_corr, eta 0.7": EULER,
        "milstein": MILSTEIN,
        "milstein_imp": MILSTEIN,
        "taylor1.5": {"strong": 1.5},
        "taylor1.5_imp": {"strong": 1.5},
    }
    for kind, methods in ((qutip.SMESolver, claims | only_mixed), (qutip.SSESolver, claims)):
        others = {"c_ops": [0.4 * X]} if kind is qutip.SMESolver else {}
        for label, claim in methods.items():
            method, _, variant = label.partition(",")
            options = {"method": method} | (
                {variant.split()[0]: float(variant.split()[1])} if variant else {}
            )
            for name, operators in channels.items():
                solver = kind(H, operators, False, options=options, **others)
                yield f"{kind.__name__} {label}; {name}", sv.adapters.qutip(solver, state, **claim)
        solver = kind(H, [lowering], heterodyne=True, options={"method": "rouchon"}, **others)
        yield f"{kind.__name__} rouchon; heterodyne", sv.adapters.qutip(solver, state, **MILSTEIN)


def brian2_cases():
    additive = sv.SDE(DIAGONAL.drift, [[0.6, 0.2], [0.3, 0.4]], DIAGONAL.x0, name="additive noise")
    for method, equation, claim in [
        ("euler", additive, {"strong": 1, "weak": 1}),
        ("milstein", ONE_STATE, MILSTEIN),
        ("milstein", DIAGONAL, MILSTEIN),
        ("heun", ONE_STATE, {"strong": 1, "weak": 1}),
        ("heun", DIAGONAL, {"strong": 1, "weak": 1}),
        ("heun", GENERAL, EULER),
    ]:
        yield f"{method}; {equation.name}", sv.adapters.brian2(method, equation=equation, **claim)


def brainpy_cases():
    two = sv.SDE(
        ONE_STATE.drift,
        [[ONE_STATE.diffusion[0], sp.cos(*ONE_STATE.state) / 3]],
        0.7,
        name="two noises",
    )
    both, scalar = ("ito", "stratonovich"), (ONE_STATE, DIAGONAL)
    for method, calculi, equations, claim in [
        ("euler", both, (*scalar, two), EULER),
        ("heun", ("stratonovich",), scalar, EULER),
        ("exp_euler", ("ito",), (*scalar, two), EULER),
        ("milstein", both, scalar, MILSTEIN),
        ("milstein", both, (two,), EULER),
        ("milstein_grad_free", both, scalar, MILSTEIN),
        ("milstein_grad_free", ("ito",), (two,), EULER),
        ("klpl", ("ito",), scalar, MILSTEIN),
        ("srk1w1", both, (ONE_STATE,), {"strong": 1.5}),
        ("srk2w1", both, (ONE_STATE,), {"strong": 1.5}),
    ]:
        for calculus in calculi:
            for equation in equations:
                scheme = sv.adapters.brainpy(method, equation=equation, calculus=calculus, **claim)
                yield f"{method} ({calculus}); {equation.name}", scheme


def quantlib_cases():
    import QuantLib as ql

    def curve(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, days))

    def heston(scheme):
        method = getattr(ql.HestonProcess, scheme)
        return lambda: ql.HestonProcess(curve(r), curve(q), spot, 0.2, k, m, s, rho, method)

    def black_scholes():
        flat = ql.BlackConstantVol(0, ql.NullCalendar(), s, days)
        return ql.BlackScholesMertonProcess(
            spot, curve(q), curve(r), ql.BlackVolTermStructureHandle(flat)
        )

    days, spot = ql.Actual365Fixed(), ql.QuoteHandle(ql.SimpleQuote(90))
    r, q, k, m, s, rho = 0.07, 0.02, 1.7, 0.3, 0.35, -0.6
    root, mixed = sp.sqrt(x2), [rho, np.sqrt(1 - rho**2)]
    drift = [(r - q) * x1, k * (m - x2)]
    variance = sv.SDE(
        drift, [[root * x1, 0], [s * root * c for c in mixed]], [90, 0.2], name="Heston"
    )
    growth = sv.SDE((r - q) * x, s * x, 90, name="growth")
    level = r + s**2 * (1 - sp.exp(-2 * k * t)) / (2 * k**2)
    cases = {
        "GeometricBrownianMotion": (
            lambda: ql.GeometricBrownianMotionProcess(90, r - q, s),
            growth,
        ),
        "BlackScholesMerton": (black_scholes, growth),
        "OrnsteinUhlenbeck": (
            lambda: ql.OrnsteinUhlenbeckProcess(k, s, 0.7, m),
            sv.SDE(k * (m - x), s, 0.7),
        ),
        "HullWhite": (lambda: ql.HullWhiteProcess(curve(r), k, s), sv.SDE(k * (level - x), s, r)),
        "G2": (
            lambda: ql.G2Process(k, s, 0.6, 0.2, rho),
            sv.SDE([-k * x1, -0.6 * x2], [[s, 0], [0.2 * c for c in mixed]], [0, 0]),
        ),
    }
    schemes = "PartialTruncation FullTruncation Reflection NonCentralChiSquareVariance"
    quadratic = ["QuadraticExponential", "QuadraticExponentialMartingale"]
    exact = [f"BroadieKayaExactScheme{rule}" for rule in ("Lobatto", "Laguerre", "Trapezoidal")]
    for scheme in [*schemes.split(), *quadratic, *exact]:
        cases[f"Heston {scheme}"] = heston(scheme), variance
    for label, (build, equation) in cases.items():
        yield label, sv.adapters.quantlib(build, equation=equation, weak=1)


def diffusers_cases():
    import diffusers

    unclipped, sde = {"clip_sample": False}, {"algorithm_type": "sde-dpmsolver++"}
    variances = ("fixed_small", "fixed_small_log", "fixed_large", "fixed_large_log")
    older = {"algorithm_type": "sde-dpmsolver", "final_sigmas_type": "sigma_min"}
    for name, config in [
        *(("DDPM", unclipped | {"variance_type": each}) for each in variances),
        ("DDIM", unclipped),
        ("EulerAncestralDiscrete", {}),
        ("EulerAncestralDiscrete", {"prediction_type": "v_prediction"}),
        ("KDPM2AncestralDiscrete", {}),
        *(("DPMSolverMultistep", sde | {"solver_order": order}) for order in (1, 2, 3)),
        ("DPMSolverMultistep", sde | {"solver_type": "heun"}),
        ("DPMSolverMultistep", older),
        *(("DPMSolverSinglestep", sde | {"solver_order": order}) for order in (1, 2)),
        ("SASolver", {"tau_func": lambda t: 1}),
    ]:
        scheduler = getattr(diffusers, f"{name}Scheduler")(**config)
        shown = [f"{key}={value}" for key, value in config.items() if isinstance(value, str | int)]
        options = {"eta": 1.0} if name == "DDIM" else {}
        yield " ".join([name, *shown]), sv.adapters.diffusers(scheduler, options, weak=1)


LIBRARIES = {
    "qutip": qutip_cases,
    "brian2": brian2_cases,
    "brainpy": brainpy_cases,
    "quantlib": quantlib_cases,
    "diffusers": diffusers_cases,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", choices=LIBRARIES)
    parser.add_argument("--only", default="", metavar="PATTERN")
    parser.add_argument("--evidence", default="probe,ladder")
    parser.add_argument("-v", action="store_true", help="explain passes too")
    options, passed = parser.parse_args(), []
    for label, scheme in LIBRARIES[options.library]():
        if re.search(options.only, label):
            start = time.process_time()
            # A failure's ladder takes minutes at one path a call, and cannot undo it.
            result = sv.verify(scheme, evidence="probe", workers=1)
            if result.verdict != "fail" and options.evidence != "probe":
                result = sv.verify(scheme, evidence=options.evidence, workers=1)
            passed.append(bool(result))
            shown = result.headline if result and not options.v else result
            print(f"{label} ({time.process_time() - start:.0f} s): {shown}", flush=True)
    print(f"{sum(passed)} of {len(passed)} pass")
    return 0 if passed and all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
