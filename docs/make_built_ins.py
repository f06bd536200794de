"""Writes built-ins.md from the code."""

from pathlib import Path

import sdeverify as sv
from sdeverify.cli.commands.list import problem_rows
from sdeverify.core import files
from sdeverify.report.text import claim

FAMILIES = {"sde": "SDE schemes", "bdsde": "BDSDE schemes", "filter": "Filters"}


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    cells = ("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)
    return "\n".join([f"## {title}", "", *cells, ""])


def scheme_row(scheme):
    claims = ", ".join(claim(*pair) for pair in scheme.claims.items())
    about = " ".join(scheme.description.partition("\n\n")[0].split())
    return f"`{scheme.name}`", about, claims, scheme.scope


def page():
    schemes = [getattr(sv.schemes, name) for name in sv.schemes.__all__]
    header = ("Name", "What it is", "Claims", "For")
    tables = [
        table(title, header, [scheme_row(s) for s in schemes if s.family == family])
        for family, title in FAMILIES.items()
    ]
    problems = [(f"`{name}`", *rest) for name, *rest in problem_rows()]
    introduction = (
        "# Built-ins\n\nThey are `sv.schemes.NAME` and `sv.problems.NAME`. Each scheme's "
        "docstring says when to choose it.\n`python docs/make_built_ins.py` writes this page.\n"
    )
    return "\n".join(
        [introduction, *tables, table("Problems", ("Name", "Type", "About"), problems)]
    )


if __name__ == "__main__":
    files.write_text(Path(__file__).with_name("built-ins.md"), page())
