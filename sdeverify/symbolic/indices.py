"""Multi-indices, and the sets of them at which a stochastic Taylor expansion is cut.

A multi-index is a word: 0 stands for dt and j ≥ 1 for dW_j, the innermost integral first. Its
degree counts powers of √dt. A pattern is a word whose noise letters are 1, 2, 3 … in turn; they
are summation labels, so that one pattern stands for its words at any number of noises.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator

Word = tuple[int, ...]

CALCULI = ("ito", "stratonovich")
NOISE_CLASSES = ("1d", "additive", "scalar", "diagonal", "commutative", "general")  # narrow to wide


def degree(word: Word) -> int:
    """The integral over `word` is of size dt ** (degree / 2)."""
    return len(word) + word.count(0)


def noise_letters(word: Word) -> Word:
    return tuple(letter for letter in word if letter)


def hierarchical_set(keep: Callable[[Word], bool], noises: int) -> list[Word]:
    """The empty word, and every word that is kept together with all its tails."""
    words: list[Word] = []
    level: list[Word] = [()]
    while level:
        words += level
        longer = ((letter, *word) for word in level for letter in range(noises + 1))
        level = [word for word in longer if keep(word)]
    return sorted(words, key=reading_order)


def strong_set(order: float, noises: int) -> list[Word]:
    """The words needed for a strong order: Newton (1983), (2.5.1), with k = 2 × order."""
    k = 2 * order
    return hierarchical_set(
        lambda word: degree(word) <= k or (degree(word) == k + 1 and not any(word)), noises
    )


def weak_set(order: float, noises: int) -> list[Word]:
    """The words of an Itô expansion that are needed for a weak order."""
    return hierarchical_set(lambda word: len(word) <= order, noises)


def remainder_set(words: Iterable[Word], noises: int) -> list[Word]:
    """The words just outside a hierarchical set: their integrals make up the whole error."""
    inside = set(words)
    longer = {(letter, *word) for word in inside for letter in range(noises + 1)}
    return sorted(longer - inside, key=reading_order)


def reading_order(word: Word) -> tuple[int, int, Word]:
    return degree(word), len(word), word


def pattern_of(word: Word) -> Word:
    labels = itertools.count(1)
    return tuple(next(labels) if letter else 0 for letter in word)


def instances(pattern: Word, noises: int) -> Iterator[tuple[Word, dict[int, int]]]:
    """Each word of the pattern, with the noise that it gives to each label."""
    labels = noise_letters(pattern)
    for letters in itertools.product(range(1, noises + 1), repeat=len(labels)):
        chosen = {0: 0, **dict(zip(labels, letters, strict=True))}
        yield tuple(chosen[label] for label in pattern), chosen


def count_words(max_degree: int, noises: int) -> int:
    """The number of non-empty words up to a degree, without listing them."""
    total, previous, current = 0, 0, 1
    for _ in range(max_degree):
        previous, current = current, noises * current + previous
        total += current
    return total
