"""Arrays of numbers from the text and from the XML of mesh files."""

from __future__ import annotations

import re
import warnings
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike, NDArray

from banachvi.errors import InputError
from banachvi.io.text import decode

_WHOLE = rb"[+-]?[0-9]+"
_REAL = rb"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|nan|inf)"


def parse_numbers(text: bytes, dtype: DTypeLike, *, first_line: int | None = None) -> NDArray:
    """All the numbers in `text`, which must hold nothing else but white space."""
    if not text or text.isspace():  # NumPy would find a number in these
        return np.empty(0, dtype)
    try:
        with warnings.catch_warnings(action="error"):  # before 2.3, NumPy only warns
            return np.fromstring(text, dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        pass
    whole = np.dtype(dtype).kind in "iu"
    word = re.search(rb"(?i)(?<!\S)(?!%s(?!\S))\S+" % (_WHOLE if whole else _REAL), text)
    if word is None:
        raise InputError("a list of numbers is malformed")
    place = (
        "" if first_line is None else f"line {first_line + text.count(b'\n', 0, word.start())}: "
    )
    found = word[0][:40].decode(errors="replace")
    raise InputError(f"{place}expected a {'whole ' * whole}number, not {found!r}")


def parse_xml(data: bytes) -> ElementTree.Element:
    """The root of an XML document."""
    try:
        return ElementTree.fromstring(decode(data).lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is truncated or damaged ({error})") from None


def child(parent: ElementTree.Element, path: str) -> ElementTree.Element:
    """The first element at `path` below `parent`, which must exist."""
    element = parent.find(path)
    if element is None:
        raise InputError(f"<{parent.tag}> has no <{path}>")
    return element


def whole_attribute(element: ElementTree.Element, name: str, default: str = "") -> int:
    """The count or size that an attribute holds."""
    text = element.get(name, default).strip()
    if not re.fullmatch("[0-9]{1,18}", text):
        raise InputError(f"{name} of <{element.tag}> must be a whole number, not {text[:40]!r}")
    return int(text)


def table(values: NDArray, rows: int | None, columns: int, what: str) -> NDArray:
    """`values` in rows of the given length; a count that differs means a damaged file."""
    expected = (values.size // max(columns, 1) if rows is None else rows) * columns
    if values.size != expected or columns < 1:
        raise InputError(f"expected {expected} numbers for {what}, found {values.size}")
    return values.reshape(-1, columns)


def as_indices(values: NDArray, what: str) -> NDArray[np.int64]:
    """`values` as integers, which is what they must hold."""
    if values.dtype.kind == "f" and not is_whole(values):
        raise InputError(f"{what} must be whole numbers")
    return values.astype(np.int64, copy=False)


def is_whole(values: NDArray) -> bool:
    """Whether floats hold integers, all small enough to be exact."""
    return bool(((np.abs(values) < 2.0**53) & (values == np.rint(values))).all())
