"""Numbers as people type them."""

from sdeverify.core.errors import InputError


def order_of(text: str | None) -> float | None:
    if text is None:
        return None
    top, _, bottom = text.partition("/")
    try:
        return float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"An order is a number, such as 1.5 or 3/2; got {text!r}.") from None
