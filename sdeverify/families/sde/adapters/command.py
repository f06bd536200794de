"""A program in any language as a step: it reads `t dt x z`, and prints the next x."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import PurePath
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sdeverify.core.arrays import Array
from sdeverify.core.errors import InputError
from sdeverify.execution import programs
from sdeverify.families.sde.adapters.driver import declare_own
from sdeverify.families.sde.declaration import Scheme

WAIT = 30.0  # seconds of silence after which a program is taken to hang
MAX_NORMALS = 100
_DOUBLE_DIGITS = 15
_VARIED = 10  # among so many different numbers, some need all the digits that are printed
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.I | re.A)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.I)

# In which each program computes, once its replies have shown that.
_TYPES: WeakKeyDictionary[programs.Program, type] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Step:
    """A program that reads `t dt x z` and prints the next x."""

    argv: tuple[str, ...]
    normals: int | None
    wait: float

    def __call__(self, sde: Any, t: float, x: Array, dt: float, w: Any) -> Array:
        program = programs.running(_filled(self.argv, sde.parameters))
        states = np.reshape(x, (sde.problem.states, -1))
        z = w.normals.between(0, sde.problem.noises if self.normals is None else self.normals)
        alive = np.isfinite(states).all(axis=0)  # few programs can read a NaN
        rows = np.vstack([states, z])[:, alive].T.tolist()
        lines = [" ".join(map(repr, [float(t), float(dt), *row])) for row in rows]
        replies = program.replies(lines, self.wait)
        values = [_state(program, *pair, len(states)) for pair in zip(lines, replies, strict=True)]
        result = np.full(states.shape, np.nan)
        result[:, alive] = _as_computed(program, replies, np.reshape(values, (-1, len(states))).T)
        return result.reshape(np.shape(x))


def declare_command(
    argv: Any, normals: int | None, wait: float, claim: Mapping[str, Any]
) -> Scheme:
    is_list = isinstance(argv, Sequence) and not isinstance(argv, str | bytes)
    if not is_list or not argv or not all(isinstance(word, str | PurePath) for word in argv):
        raise InputError(f'argv is a list of words, such as ["node", "step.js"]; got {argv!r}.')
    if normals is not None and not (isinstance(normals, Integral) and 0 <= normals <= MAX_NORMALS):
        raise InputError(f"normals must be a count up to {MAX_NORMALS}; got {normals!r}.")
    if not isinstance(wait, Real) or not 0 < wait < 1e6:
        raise InputError(f"wait must be a number of seconds above 0; got {wait!r}.")
    words = tuple(map(str, argv))
    script = next((word for word in words[1:] if re.fullmatch(r".*\.[A-Za-z]\w*", word)), words[0])
    step = _Step(words, normals, float(wait))
    scheme = declare_own(step, PurePath(script).stem, claim)
    _require_placeholders(words, scheme)
    return replace(scheme, slow=True, path_by_path=False, is_outside=True)


def _require_placeholders(argv: Sequence[str], scheme: Scheme) -> None:
    instances = [each for problem in scheme.own_equations for each in problem.instances]
    for name in instances[0].parameters:
        is_varied = len({each.parameters.get(name) for each in instances}) > 1
        if is_varied and not any(f"{{{name}}}" in word for word in argv):
            raise InputError(
                f"The parameter {name} is tried at several values, so the program must be told it. "
                f"Put {{{name}}} among its arguments, or give the parameter one value."
            )


def _filled(argv: Sequence[str], parameters: Mapping[str, float]) -> list[str]:
    def value(found: re.Match[str]) -> str:
        return repr(parameters[found[1]]) if found[1] in parameters else found[0]

    return [re.sub(r"\{([^{}]+)\}", value, word) for word in argv]


def _words(reply: str) -> list[str]:
    return re.split(r",?\s+", reply)


def _state(program: programs.Program, line: str, reply: str, states: int) -> list[float]:
    values = [value for word in _words(reply) if (value := _number(word)) is not None]
    if not len(values) == len(_words(reply)) == states:
        cause = f"printed {programs.cut(reply)!r}, which is not the {states} number(s) of a state"
        program.fail(f"{cause}. Anything else must go to its standard error", line)
    return values


def _number(word: str) -> float | None:
    """Fortran's forms too: 1.5D-3, and 1.5-103."""
    if found := _NUMBER.fullmatch(word):
        return float(f"{found[1]}e{found[2] or found[3] or 0}")
    return float(word) if _NOT_FINITE.fullmatch(word) else None


def _as_computed(program: programs.Program, replies: Sequence[str], values: Array) -> Array:
    if program not in _TYPES and len(np.unique(values[np.isfinite(values)])) >= _VARIED:
        _TYPES[program] = _printed_type(program, replies, values)
    with np.errstate(over="ignore"):
        return values.astype(_TYPES.get(program, float))


def _printed_type(program: programs.Program, replies: Sequence[str], values: Array) -> type:
    """Too few digits would pass for round-off, or for a fault. Single precision needs only nine."""
    numbers = filter(None, (_NUMBER.fullmatch(word) for reply in replies for word in _words(reply)))
    digits = max(len(re.sub(r"\D", "", number[1]).lstrip("0")) for number in numbers)
    if digits >= _DOUBLE_DIGITS:
        return np.float64
    finite = values[np.abs(values) < np.finfo(np.float32).max]
    for form in (str, lambda each: f"{each:.{digits}g}"):
        if digits >= 8 and all(float(form(np.float32(each))) == each for each in finite):
            return np.float32
    raise InputError(
        f"{program.name} prints {digits} digits, as in {programs.cut(replies[0])!r}. That hides "
        "its errors at short steps. Print 17, as with %.17g in C."
    )
