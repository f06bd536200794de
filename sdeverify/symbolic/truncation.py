"""Where an expansion is cut, and what stands for each integral that it keeps.

X(t + dt) = X + Σ f(word) × weight(word), with f(j, …, k, l) = L^j … L^k b_l and b_0 the drift.
"""

from dataclasses import dataclass
from fractions import Fraction

from sdeverify.core.errors import InputError
from sdeverify.symbolic import indices, weights
from sdeverify.symbolic.indices import Word, degree, pattern_of

MAX_TERMS = 20_000
_UNCOUNTED_DEGREE = 200  # far beyond the limit, and still counted at once


@dataclass(frozen=True)
class Truncation:
    kind: str  # "strong" or "weak"
    order: Fraction
    calculus: str = "ito"
    noise: str = "general"
    smoothed: bool = False
    bilinear: bool = False

    @property
    def title(self) -> str:
        calculus = "Itô" if self.calculus == "ito" else "Stratonovich"
        return (
            f"{calculus}–Taylor expansion of {self.kind} order {self.order}, {self.noise} noise"
            + (", bilinear equation" if self.bilinear else "")
            + (", each integral replaced by its mean given dW" if self.smoothed else "")
        )

    def words(self, noises: int) -> list[Word]:
        """The hierarchical set."""
        self.require_small(self._count_words(noises), "terms")
        if self.kind == "strong":
            return indices.strong_set(float(self.order), noises)
        if self.calculus == "ito":
            return indices.weak_set(float(self.order), noises)
        return indices.hierarchical_set(lambda word: degree(word) <= 2 * self.order, noises)

    def patterns(self) -> list[Word]:
        """One pattern for each term."""
        words = self.words(1)[1:]
        if self.calculus == "stratonovich" and self.order.denominator == 2:
            # Integrals of the next degree have means, which would add up to an error that
            # spoils a half-integer order. In Itô's calculus only the one in dt alone has.
            words = [
                word
                for word in indices.strong_set(float(self.order) + 0.5, 1)[1:]
                if degree(word) <= 2 * self.order or weights.mean(pattern_of(word), self.calculus)
            ]
        return [pattern_of(word) for word in words]

    def weight(self, pattern: Word) -> weights.Polynomial:
        if self.kind == "strong" and degree(pattern) > 2 * self.order:
            return weights.mean(pattern, self.calculus)
        if self.smoothed:
            return weights.smoothed(pattern, self.calculus)
        return weights.exact(pattern, self.calculus, self.noise)

    def count_monomials(self, pattern: Word) -> int:
        """About how many monomials the weight has: those of a Hermite polynomial, or a few."""
        if not self.smoothed and (self.noise == "general" or 0 in pattern):
            return 1
        previous, current = 1, 1
        for paired_with in range(len(pattern) - pattern.count(0)):
            previous, current = current, current + paired_with * previous
        return current

    def require_small(self, estimate: int, what: str, limit: int = MAX_TERMS) -> None:
        if estimate > limit:
            size = f"about {estimate:,}" if estimate < 10**9 else "over a billion"
            raise InputError(
                f"An expansion of {self.kind} order {float(self.order):g} would have {size} "
                f"{what}; the limit is {limit:,}. Ask for a lower order."
            )

    def require_sampled(self) -> None:
        """Refuse to make a step that would need noise which `w` does not supply."""
        for pattern in self.patterns():
            for monomial in self.weight(pattern):
                for name, word in (f for f in monomial if not weights.is_sampled(f)):
                    raise InputError(
                        f"A step of {self.kind} order {self.order} for {self.noise} noise needs "
                        f"the integral {name}({','.join(map(str, word))}), which is not sampled. "
                        "Steps reach strong order 1 for general noise, 3/2 for commutative noise "
                        "and 2 for scalar noise; a smoothed expansion gives one at higher orders."
                    )

    def _count_words(self, noises: int) -> int:
        top = min(int(2 * self.order), _UNCOUNTED_DEGREE)
        if self.kind == "weak" and self.calculus == "ito":
            return sum((noises + 1) ** length for length in range(1, top // 2 + 1))
        return indices.count_words(top, noises) + top % 2
