"""The manual's reproductions, which use a library alone, still show what it says."""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[4] / "docs"
REPRODUCTIONS = [
    pytest.param(code, id=title)
    for page in ("other-libraries.md", "own-libraries.md", "brownian-sources.md")
    for title, code in re.findall(
        r"^### ([^\n]*)\n.*?^```py\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S
    )
]


@pytest.mark.parametrize("code", REPRODUCTIONS)
@pytest.mark.long
def test_the_library_alone_falls_short(code):
    assert "sdeverify" not in code
    assert "assert " in code
    pytest.importorskip(re.match(r"import .*, (\w+)", code)[1])
    exec(code, {})
