"""The two ways in which a run goes wrong without being a bug of ours."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A problem, claim, file or setting cannot be used. The message gives the cause and the cure.

    It never counts against a scheme: the command line exits with status 2.
    """


class SchemeError(RuntimeError):
    """The code under test raised, or returned something that is not a state.

    It fails that scheme, and the other schemes are still checked.
    """


@contextmanager
def blamed_on(what: str) -> Iterator[None]:
    """Whatever the code under test raises fails it."""
    try:
        yield
    except (InputError, SchemeError):
        raise
    except Exception as error:
        raise SchemeError(f"{what} raised {type(error).__name__}: {error}") from error


def require_choice(what: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{what} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence with the nearest choice to a mistyped word, or nothing."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]}?" if nearest else ""
