import math

import numpy as np
import pytest
import sympy as sp

from sdeverify.core.arguments import between, positive, whole
from sdeverify.core.errors import InputError


def test_numbers_of_numpy_and_sympy_are_read_up_to_both_ends():
    assert [whole("n", n, 2, 5) for n in (np.int64(2), 5)] == [2, 5]
    assert [between("share", x, 0, 1) for x in (0, np.float32(1))] == [0, 1]
    assert positive("period", 2 * sp.pi) == pytest.approx(2 * math.pi)


@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "1", None, 1j, [1]])
def test_each_reader_names_the_argument_and_what_it_must_be(value):
    with pytest.raises(InputError, match="n must be a whole number, 1 or more; got"):
        whole("n", value, 1)
    with pytest.raises(InputError, match="p must be a share from 0 to 1; got"):
        between("p", value, 0, 1, "a share")
    with pytest.raises(InputError, match="T must be a positive number; got"):
        positive("T", value)


@pytest.mark.parametrize("value", [0, 1001, 2.0, True])
def test_a_whole_number_is_an_integer_within_its_limits(value):
    with pytest.raises(InputError, match="from 1 to 1,000"):
        whole("n", value, 1, 1000)
