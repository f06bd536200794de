"""What the built-in filters are made of, so that a copy of one can be changed."""

from sdeverify.core.arrays import Array
from sdeverify.families.filter.algorithms.bsde import BsdeFilter
from sdeverify.families.filter.algorithms.chaos import ChaosFilter, needs_no_areas
from sdeverify.families.filter.algorithms.implicit import ImplicitFilter
from sdeverify.families.filter.algorithms.linearised import Linearised
from sdeverify.families.filter.algorithms.monte_carlo import MonteCarlo
from sdeverify.families.filter.algorithms.particles import Particles
from sdeverify.families.filter.algorithms.pathwise import Pathwise, SecondOrder
from sdeverify.families.filter.algorithms.sparse_reference import the_same_steps_on_a_dense_grid
from sdeverify.families.filter.algorithms.sparse_zakai import SparseZakai
from sdeverify.families.filter.checks.bsde_theorems import theorem_checks
from sdeverify.families.filter.checks.variance import MONTE_CARLO_CLAIMS, TWO_POINT_RATES
from sdeverify.families.filter.equations.models import FilterModel
from sdeverify.families.filter.equations.posterior import Posterior
from sdeverify.families.filter.simulation.exact import reference_for
from sdeverify.families.filter.simulation.interface import Breakdown, FilterWarning

__all__ = [
    "MONTE_CARLO_CLAIMS",
    "TWO_POINT_RATES",
    "Breakdown",
    "BsdeFilter",
    "ChaosFilter",
    "FilterWarning",
    "ImplicitFilter",
    "Linearised",
    "MonteCarlo",
    "Particles",
    "Pathwise",
    "SecondOrder",
    "SparseZakai",
    "exact",
    "needs_no_areas",
    "the_exact_filter_of_the_same_increments",
    "the_same_steps_on_a_dense_grid",
    "theorem_checks",
]


def exact(model: FilterModel, observations: Array, dt: float) -> Posterior:
    """The best reference's final posterior, from standard observations (steps, m, paths)."""
    return reference_for(model)[1](model, observations, dt)


def the_exact_filter_of_the_same_increments(
    model: FilterModel, observations: Array, dt: float, keywords: object
) -> Posterior:
    """For `Rate.against`, where the spacing of the record is no error of the filter's."""
    return exact(model, observations, dt)
