"""An expansion as signed terms of text or LaTeX, for any equation or for a given one."""

from fractions import Fraction

from sdeverify.symbolic.indices import Word, noise_letters
from sdeverify.symbolic.notation import write_product
from sdeverify.symbolic.trees import count_trees, scalar_coefficient
from sdeverify.symbolic.truncation import Truncation
from sdeverify.symbolic.weights import ONE_NOISE, Factor, Polynomial, at_one_noise

Equation = tuple[str, list[str]]  # its beginning, and the signed terms that follow

_LABELS = "0jklmnpqrsuvwzcdefghio"
_LATEX = {"dt": "h", "dW": r"\Delta W", "dZ": r"\Delta Z", "dQ": r"\Delta Q", "delta": r"\delta"}
_LINE_WIDTH = 110  # characters of LaTeX, which typeset to about half as many
_MEANINGS = {
    "dZ": "dZ = ∫ (W(s) − W(t)) ds",
    "dQ": "dQ = ∫ (W(s) − W(t))² ds",
    "I(": "I(…) is the iterated Itô integral, innermost index first, with 0 for time",
    "J(": "J(…) is the iterated Stratonovich integral, innermost index first, with 0 for time",
    "δ": "δ_jk is 1 if j = k, and 0 otherwise",
}


def generic_equation(cut: Truncation, format: str) -> Equation:
    """In derivatives for one dimension, in matrices if bilinear, and otherwise in operators."""
    patterns, single = cut.patterns(), cut.noise in ONE_NOISE
    explicit = cut.noise == "1d" and not cut.bilinear
    cut.require_small(sum(map(cut.count_monomials, patterns)), "terms")
    if explicit:
        cut.require_small(sum(count_trees(p, cut) for p in patterns), "products of derivatives")
    labels = "0" + "1" * len(_LABELS) if single else _LABELS

    def name(factor: Factor) -> str:
        if factor[0] == "":
            return _coefficient_name(factor[1], cut, labels, format)
        return factor_name(factor[0], [labels[j] for j in factor[1]], single, format)

    terms = []
    for pattern in patterns:
        if cut.noise == "additive" and pattern[-1] and any(pattern[:-1]):
            continue  # L^j of a function of time alone
        whole: Polynomial = {(("", pattern),): Fraction(1)}
        weight = at_one_noise(cut.weight(pattern), pattern) if single else cut.weight(pattern)
        coefficient = scalar_coefficient(pattern, cut) if explicit else whole
        term = write_product([coefficient, weight], name, format)
        if format == "latex" and any(pattern) and not single:
            summed = ",".join(labels[j] for j in noise_letters(pattern))
            term = rf"{term[0]} \sum_{{{summed}}}{term[1:]}"
        terms.append(term)
    return "X_{n+1} = X_n" if format == "latex" else "X(t + dt) = X", terms


def factor_name(name: str, indices: list[str], single: bool, format: str) -> str:
    """With a single noise, dW needs no index."""
    if name in ("I", "J"):
        word = f"({','.join(indices)})"
        return f"{name}_{{{word}}}" if format == "latex" else name + word
    name, _, subscript = name.partition("_")
    subscript = subscript or ("" if single else "".join(indices))
    if format == "latex":
        return _LATEX.get(name, name) + (f"_{{{subscript}}}" if subscript else "")
    return name.replace("delta", "δ") + (f"_{subscript}" if subscript else "")


def as_text(cut: Truncation, equations: list[Equation], generic: bool) -> str:
    body = "\n".join("\n    ".join([start, *terms]) for start, terms in equations)
    notes = _generic_notes(cut) if generic else []
    notes += [meaning for symbol, meaning in _MEANINGS.items() if symbol in body]
    return "\n\n".join(filter(None, [cut.title, body, "\n".join(notes)]))


def latex_lines(equations: list[Equation]) -> tuple[str, ...]:
    """Short lines with no environments, which matplotlib can typeset."""
    lines: list[str] = []
    for start, terms in equations:
        lines.append(start)
        for term in terms:
            if len(lines[-1]) + len(term) > _LINE_WIDTH:
                lines.append(rf"\quad {term}")
            else:
                lines[-1] += f" {term}"
    return tuple(lines)


def as_latex(equations: list[Equation]) -> str:
    rows = " \\\\\n".join(f"& {line}" for line in latex_lines(equations))
    return f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"


def _coefficient_name(pattern: Word, cut: Truncation, labels: str, format: str) -> str:
    def field(letter: int, drift: str, diffusion: str) -> str:
        if not letter:
            return drift
        return factor_name(diffusion, [labels[letter]], cut.noise in ONE_NOISE, format)

    if cut.bilinear:
        matrices = [field(letter, "A", "B") for letter in reversed(pattern)]
        return " ".join([*matrices, "X_n" if format == "latex" else "X"])
    operator = "L^{{{}}}" if format == "latex" else "L^{}"
    operators = [operator.format(labels[letter]) for letter in pattern[:-1]]
    return " ".join([*operators, field(pattern[-1], "a", "b")])


def _generic_notes(cut: Truncation) -> list[str]:
    single, ito = cut.noise in ONE_NOISE, cut.calculus == "ito"
    j, total = ("", "") if single else ("_j", "Σ ")
    circle = " " if ito else " ∘ "
    drift, diffusion = ("A X", f"B{j} X") if cut.bilinear else ("a", f"b{j}")
    notes = [f"dX = {drift} dt + {total}{diffusion}{circle}dW{j}"]
    if not single:
        notes.append("Each term is summed over its noise indices j, k, …")
    if cut.noise != "1d" and not cut.bilinear and any(len(p) > 1 for p in cut.patterns()):
        second = f" + ½ {total}(b{j} b{j}ᵀ):∇∇" if ito else ""
        notes.append(f"L^0 = ∂/∂t + a·∇{second},  L^{'1' if single else 'j'} = b{j}·∇")
    return notes
