"""The numbers that `rng.standard_normal` gives, in a third of the time.

The ziggurat method (Marsaglia and Tsang 2000) accepts 99% of its draws at once. Those are made here
with the SFC64 generator's state in registers, and with no branch on their sign. The rest are left
to the generator. It is used only where a trial gives numpy's own numbers, bit for bit.
"""

import ctypes
import importlib
from functools import cache

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.families.sde.simulation.compiled import ran
from sdeverify.noise.streams import stream

# Of a draw's bits, the lowest 8 choose a layer, the next a sign, and 52 more a place in the layer.
_DRAW = """\
def run(rng, state, bounds, widths, out):
    word = numpy.uint64
    a, b, c, count = state[0], state[1], state[2], state[3]
    for i in range(out.size):
        bits = a + b + count
        place = (bits << word(3)) >> word(12)
        if place < bounds[bits & word(255)]:
            out[i] = numpy.int64(place) * widths[bits & word(511)]
            rotated = (c << word(24)) | (c >> word(40))
            a, b, c, count = b ^ (b >> word(11)), c * word(9), rotated + bits, count + word(1)
        else:
            state[0], state[1], state[2], state[3] = a, b, c, count
            out[i] = rng.standard_normal()
            a, b, c, count = state[0], state[1], state[2], state[3]
    state[0], state[1], state[2], state[3] = a, b, c, count"""
_TRIAL_DRAWS = 20_000


def compiled_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    normals = np.empty(shape)
    if _is_faithful() and _filled(rng, normals.reshape(-1)):
        return normals
    return rng.standard_normal(shape)


@cache
def _is_faithful() -> bool:
    ours = np.empty(_TRIAL_DRAWS)
    try:
        has_run = _filled(stream(0, "trial"), ours)
    except (ImportError, AttributeError):  # numba keeps its layers elsewhere
        return False
    return has_run and np.array_equal(ours, stream(0, "trial").standard_normal(_TRIAL_DRAWS))


def _filled(rng: np.random.Generator, out: Array) -> bool:
    generator = rng.bit_generator
    if not isinstance(generator, np.random.SFC64):
        return False
    state = np.ctypeslib.as_array(
        (ctypes.c_uint64 * 4).from_address(generator.ctypes.state_address)
    )
    if not np.array_equal(state, generator.state["state"]["state"]):
        return False
    return ran(_DRAW, rng, state, *_layers(), out)


@cache
def _layers() -> tuple[Array, Array]:
    tables = importlib.import_module("numba.np.random._constants")
    return tables.ki_double, np.concatenate([tables.wi_double, -tables.wi_double])
