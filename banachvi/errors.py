"""The exceptions of the package, and the checks of arguments that raise them."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from banachvi.problems.result import Result


class InputError(ValueError):
    """Bad input, an empty set, or a method that does not apply to the problem."""


class ConvergenceError(RuntimeError):
    """A run ended before its residual met the tolerance; `result` holds where it got to."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result)


class Breakdown(ArithmeticError):
    """A step cannot go on. Raised on all ranks together; `solve` turns it into `status`."""

    status = "stalled"


class NonFinite(Breakdown):
    """The operator gave NaN or an infinity. A line search may catch this and step back."""

    status = "non_finite"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = sorted(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f"did you mean {by_lower_case[close[0]]!r}? " if close else ""
    return InputError(f"unknown {kind} {name!r}; {hint}Choose from: {', '.join(choices) or 'none'}")


def check_number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    below: float = math.inf,
    at_least: float = -math.inf,
) -> float:
    """`value` as a finite float within the given limits, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not (above < number < below and number >= at_least):
        limits = {"greater than": above, "at least": at_least, "less than": below}
        wanted = [f"{words} {limit:g}" for words, limit in limits.items() if math.isfinite(limit)]
        raise InputError(f"{name} must be {' and '.join(['finite', *wanted])}, not {value}")
    return number


def check_integer(name: str, value: Any, *, at_least: int = 0) -> int:
    """`value` as an int of at least the given size, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < at_least:
        raise InputError(f"{name} must be a whole number of at least {at_least}, not {value!r}")
    return int(value)
