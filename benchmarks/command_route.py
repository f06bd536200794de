"""The route of a program in another language. It needs a C compiler."""

import subprocess
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any

from mutants import FACTORS
from own_equations import EQUATIONS
from route import Route

import sdeverify as sv

# How many of the program's terms each takes, all of which its order conditions fix.
METHODS = {
    "euler": (2, {"strong": 0.5, "weak": 1, "normals": 1}),
    "milstein": (3, {"strong": 1, "normals": 1}),
    "weak_2": (10, {"weak": 2, "normals": 1}),
    "taylor_1_5": (12, {"strong": 1.5, "normals": 2}),
}


class CommandRoute(Route):
    @cached_property
    def _program(self) -> Path:
        self._folder = tempfile.TemporaryDirectory()
        program, source = Path(self._folder.name, "program"), Path(__file__).with_name("program.c")
        subprocess.run(["cc", "-O2", source, "-o", program, "-lm"], check=True)
        return program

    def _scheme(self, method: str, label: str = "", slips: dict[int, float] | None = None) -> Any:
        terms, claim = METHODS[method]
        factors = [str((slips or {}).get(term, 1)) for term in range(terms)]
        argv = [self._program, "{k}", "{s}", str(claim["normals"]), *factors]
        return sv.adapters.command(argv, equation=EQUATIONS["1d"], name=method + label, **claim)

    @cached_property
    def _correct(self) -> list[Any]:
        return [self._scheme(method) for method in METHODS]

    def correct_scheme(self, seed: int) -> Any:
        return self._correct[seed % len(METHODS)]

    def faulty_schemes(self) -> list[tuple[str, Any]]:
        return [
            (kind, self._scheme(method, f": term {term} {kind}", {term: factor}))
            for method, (terms, _) in METHODS.items()
            for term in range(terms)
            for kind, factor in FACTORS.items()
        ]
