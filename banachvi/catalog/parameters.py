"""Checks of a parameter's value against its annotation."""

from __future__ import annotations

import math
import numbers
import os
import types
import typing
from pathlib import Path
from typing import Any, Literal

import numpy as np

from banachvi.errors import InputError

Formula = str | float
"""A number, or a formula in x, y and z."""

_WORDS = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    Path: "a path",
    types.NoneType: "none",
}


class _Mismatch(Exception):
    """A value is not of the type that was tried."""


def converted(name: str, value: Any, annotation: Any) -> Any:
    """`value` as the annotated type, or an error that names the parameter."""
    try:
        return _convert(value, annotation)
    except (_Mismatch, OverflowError):
        raise InputError(f"{name} must be {describe(annotation)}, not {value!r}") from None


def describe(annotation: Any) -> str:
    """A type, in words."""
    annotation = _unaliased(annotation)
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Literal:
        return " or ".join(map(repr, arguments))
    if origin in (typing.Union, types.UnionType):
        return " or ".join(map(describe, arguments))
    if origin is tuple:
        count = "" if arguments[-1] is ... else f" of length {len(arguments)}"
        return f"a list{count}, each entry {describe(arguments[0])}"
    return _WORDS.get(annotation, str(annotation))


def _unaliased(annotation: Any) -> Any:
    while isinstance(annotation, typing.TypeAliasType):
        annotation = annotation.__value__
    return annotation


def _convert(value: Any, annotation: Any) -> Any:
    annotation = _unaliased(annotation)
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        # None first, so that the word "none" is not taken for a formula or a path.
        for option in sorted(arguments, key=lambda option: option is not types.NoneType):
            try:
                return _convert(value, option)
            except _Mismatch:
                continue
    elif origin is Literal:
        for choice in arguments:
            if str(value).lower() == str(choice).lower():
                return choice
    elif origin is tuple:
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
            kinds = [arguments[0]] * len(value) if arguments[-1] is ... else arguments
            if len(kinds) == len(value):
                return tuple(map(_convert, value, kinds))
    else:
        return _convert_plain(value, annotation)
    raise _Mismatch


def _convert_plain(value: Any, kind: Any) -> Any:
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if kind is float and number and not math.isnan(value):
        return float(value)
    if kind is int and number and math.isfinite(value) and value == int(value):
        return int(value)
    if kind is Path and isinstance(value, str | os.PathLike):
        return Path(value)
    if kind is types.NoneType and (value is None or str(value).lower() == "none"):
        return None
    if kind not in _WORDS or (kind in (bool, str) and isinstance(value, kind)):
        return value
    raise _Mismatch
