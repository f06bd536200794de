"""`sdeverify export`: a problem's noise and exact solution, for a solver that cannot be called."""

from pathlib import Path
from typing import Annotated

import typer

from sdeverify.core import files
from sdeverify.core.errors import InputError
from sdeverify.core.settings import Settings


def export(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="Built in, or FILE.py::name.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .csv or .npz file to write.")],
    steps: Annotated[
        str, typer.Option(metavar="N,N,...", help="The count of steps at each level.")
    ] = "16,32,64,128,256",
    paths: Annotated[int, typer.Option(metavar="N", help="All levels share them.")] = 200,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of the paths.")] = 0,
) -> None:
    """Write a problem's Brownian increments and exact solution to a file.

    Run your solver on them, and give its errors to `sdeverify fit`.
    """
    from sdeverify.families.sde.equations.sde import SDE
    from sdeverify.families.sde.simulation import export as exporting
    from sdeverify.project.discovery import find_problem
    from sdeverify.report.terminal import say

    formats = {".csv": exporting.as_csv, ".npz": exporting.as_npz}
    if file.suffix.lower() not in formats:
        raise InputError(f"The file's name must end in .csv or .npz; got {files.shown(file)}.")
    words = steps.replace(",", " ").split()
    if not words or not all(word.isascii() and word.isdigit() and len(word) < 10 for word in words):
        raise InputError(f"--steps needs counts, such as 8,16,32; got {steps!r:.40}.")
    files.require_writable(file)
    found = find_problem(problem)
    if not isinstance(found, SDE):
        raise InputError(f"{problem} is not an sv.SDE, and only those can be exported.")
    levels = exporting.levels_of(found, [*map(int, words)], paths, Settings.parse(seed).seed)
    files.write_bytes(file, formats[file.suffix.lower()](levels))
    say(f"Wrote {files.shown(file)}: {paths} paths of {found.name}, up to T = {found.T:g}.")
    if found.symbolic:
        for name, formulas in (("Ito drift", found.drift), ("diffusion", found.diffusion)):
            for (row, column), formula in formulas.todok().items():
                say(f"  {name} [{row + 1}, {column + 1}] = {formula}")
    say("Save your errors at T in the columns N, path and error, and give them to sdeverify fit.")
