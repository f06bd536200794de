"""Tests for the pytest plugin. The file's name keeps them out of our own run."""

from my_milstein import my_milstein

import sdeverify as sv


def test_my_milstein():
    sv.assert_order(my_milstein)
