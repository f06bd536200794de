"""The one loop behind every ladder: look, stop if that decides, else grant the first wish."""

from collections.abc import Callable, Iterable
from typing import TypeVar

Window = TypeVar("Window")  # what to simulate
Seen = TypeVar("Seen")  # what came of it


def refine(
    first: Window,
    look: Callable[[Window, list[Seen]], Seen],
    wishes: Callable[[list[Seen]], Iterable[Window]],
    work: Callable[[Window], float],
    allowance: float,
    max_looks: float,
) -> list[Seen]:
    """Every look that was taken. The first is taken whatever it costs.

    `look` gets the earlier looks; their number names its streams, so that each look is fresh.
    `wishes` gives the windows that would help, best first, and none if the looks have decided.
    """
    looks: list[Seen] = []
    window: Window | None = first
    while window is not None and len(looks) < max_looks:
        looks.append(look(window, looks))
        allowance -= work(window)
        window = next((wish for wish in wishes(looks) if work(wish) <= allowance), None)
    return looks
