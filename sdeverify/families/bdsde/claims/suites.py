"""The default problems: one for each feature of the class that a scheme claims."""

from sdeverify.families.bdsde.declaration import BDSDEScheme

# By whether there is backward noise, and by the forward process.
_FEATURES = ("one dimension", "two dimensions", "bounded", "for means")
_PROBLEMS = {
    (False, "general"): ("bsde_1d", "bsde_2d", "bsde_bounded", "bsde_1d"),
    (False, "brownian"): (
        "bsde_1d_brownian",
        "bsde_2d_brownian",
        "bsde_bounded",
        "bsde_1d_brownian",
    ),
    (True, "general"): ("bdsde_1d", "bdsde_2d", "bdsde_bounded", "bdsde_quiet"),
    (True, "brownian"): (
        "bdsde_1d_brownian",
        "bdsde_2d_brownian",
        "bao_bounded",
        "bdsde_quiet_brownian",
    ),
}


def problem_with(feature: str, scheme: BDSDEScheme) -> str:
    return _PROBLEMS[scheme.g != "zero", scheme.forward][_FEATURES.index(feature)]


def periodic_problems(scheme: BDSDEScheme) -> list[str]:
    noisy = scheme.g != "zero"
    claimed = {
        problem_with("one dimension", scheme): True,
        "bdsde_memory": noisy,
        "bdsde_g_of_z": scheme.g == "yz",
        "bdsde_two_noises": noisy and scheme.noise in ("commutative", "general"),
        "bdsde_area": noisy and scheme.noise == "general",
        problem_with("two dimensions", scheme): scheme.noise != "1d",
    }
    return [name for name, is_claimed in claimed.items() if is_claimed]


def default_problems(scheme: BDSDEScheme) -> list[str]:
    bounded = [problem_with("bounded", scheme)] if scheme.bounded else []
    return periodic_problems(scheme) + bounded
