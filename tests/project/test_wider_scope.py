"""A baseline of a filter whose limit on the states has changed."""

import pytest

import sdeverify as sv
from sdeverify.project import regression


@pytest.mark.parametrize(("before", "now", "is_regression"), [(1, 2, False), (2, 1, True)])
def test_only_a_narrower_scope_is_a_regression(before, now, is_regression):
    def result(states):
        declare = sv.filter_scheme(models="discrete", exact_on_linear=True, max_states=states)
        return sv.verify(declare(sv.schemes.extended_kalman.function))

    assert regression.compare(result(now), result(before)).is_regression == is_regression
