"""Formulas in x, y and z, parsed to UFL. The text is never evaluated as Python."""

from __future__ import annotations

import math
import numbers
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from banachvi.errors import InputError, unknown_name
from banachvi.io.formula.terms import FUNCTIONS, Algebra, Term

MAX_LENGTH = 10_000
MAX_NESTING = 40

_NUMBERS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_COORDINATES = ("x", "y", "z")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_TOKEN = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|[a-z_][a-z_0-9]*|\*\*|[<>=!]=|&&|\|\||\S",
    re.IGNORECASE,
)
_SPELLINGS = {
    "**": "^",
    "&&": "and",
    "||": "or",
    "\N{GREEK SMALL LETTER PI}": "pi",
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{MIDDLE DOT}": "*",
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
}


def parse_formula(formula: str | float, mesh: Any, *, name: str = "formula") -> Any:
    """A number, or a text such as `"sin(pi*x) * y^2"`, as a scalar UFL expression on `mesh`.

    Its numbers are `fem.Constant`s, so formulas that differ only in them share their compiled
    forms. Anything else is an `InputError` that begins with `name`.
    """
    algebra = Algebra(mesh)
    if isinstance(formula, bool) or not isinstance(formula, str | numbers.Real):
        raise InputError(f"{name} must be a number or a formula in x, y, z, not {formula!r}")
    text = formula if isinstance(formula, str) else str(formula)
    try:
        return algebra.finish(_Parser(text, algebra).parse())
    except InputError as error:
        shown = text if len(text) <= 60 else text[:57] + "..."
        raise InputError(f"{name} {shown!r}: {error}") from None


class _Token(NamedTuple):
    text: str
    column: int


class _Parser:
    """Recursive descent, with one method for each level of precedence, the loosest first."""

    def __init__(self, text: str, algebra: Algebra) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"longer than the limit of {MAX_LENGTH} characters")
        self.tokens = [
            _Token(_SPELLINGS.get(word[0], word[0].lower()), word.start() + 1)
            for word in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("", len(text) + 1))
        self.position = 0
        self.nesting = 0
        self.algebra = algebra

    def parse(self) -> Term:
        term = self.choice()
        if self.token.text:
            raise self.expected("an operator such as *")
        return term

    def choice(self) -> Term:
        term = self.joined("or", lambda: self.joined("and", self.negation))
        if self.accept("if"):
            condition = self.nested(self.choice)
            self.require("else")
            return self.algebra.choose(condition, term, self.nested(self.choice))
        return term

    def joined(self, word: str, operand: Callable[[], Term]) -> Term:
        terms = [operand()]
        while self.accept(word):
            terms.append(operand())
        return self.algebra.join(word, terms)

    def negation(self) -> Term:
        if self.accept("not"):
            return self.algebra.compare("==", self.nested(self.negation), 0.0)
        return self.comparison()

    def comparison(self) -> Term:
        left, tests = self.sum(), []
        while symbol := self.accept(*_COMPARISONS):
            right = self.sum()
            tests.append(self.algebra.compare(symbol, left, right))
            left = right
        return self.algebra.join("and", tests) if tests else left

    def sum(self) -> Term:
        terms = [self.product()]
        while symbol := self.accept("+", "-"):
            terms.append(self.product() if symbol == "+" else self.algebra.negate(self.product()))
        return self.algebra.reduce(operator.add, operator.add, terms)

    def product(self) -> Term:
        term = self.signed()
        while symbol := self.accept("*", "/"):
            combine = self.algebra.multiply if symbol == "*" else self.algebra.divide
            term = combine(term, self.signed())
        return term

    def signed(self) -> Term:
        if symbol := self.accept("+", "-"):
            term = self.nested(self.signed)
            return term if symbol == "+" else self.algebra.negate(term)
        base = self.atom()
        return self.algebra.power(base, self.nested(self.signed)) if self.accept("^") else base

    def atom(self) -> Term:
        if self.accept("("):
            term = self.nested(self.choice)
            self.require(")")
            return term
        word = self.token.text
        if re.match(r"\.?[0-9]", word):
            if math.isinf(float(word)):
                raise InputError(f"the number at column {self.token.column} is too large")
            self.position += 1
            return float(word)
        if not word.isidentifier():
            raise self.expected("a number, a name or (")
        self.position += 1
        if word in _NUMBERS:
            return _NUMBERS[word]
        if word in _COORDINATES:
            return self.coordinate(word)
        if word in FUNCTIONS:
            return self.algebra.call(word, self.arguments())
        raise unknown_name("name", word[:40], [*_COORDINATES, *_NUMBERS, *FUNCTIONS])

    def coordinate(self, word: str) -> Term:
        if word == "x" and self.accept("["):
            if not (index := self.accept("0", "1", "2")):
                raise self.expected("0, 1 or 2")
            self.require("]")
            return self.algebra.coordinate(int(index))
        return self.algebra.coordinate(_COORDINATES.index(word))

    def arguments(self) -> list[Term]:
        self.require("(")
        terms = [self.nested(self.choice)]
        while self.accept(","):
            terms.append(self.nested(self.choice))
        self.require(")")
        return terms

    def nested(self, rule: Callable[[], Term]) -> Term:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise InputError(f"nested deeper than the limit of {MAX_NESTING}")
        term = rule()
        self.nesting -= 1
        return term

    @property
    def token(self) -> _Token:
        return self.tokens[self.position]

    def accept(self, *words: str) -> str:
        word = self.token.text
        if word not in words:
            return ""
        self.position += 1
        return word

    def require(self, word: str) -> None:
        if not self.accept(word):
            raise self.expected(word)

    def expected(self, what: str) -> InputError:
        word, column = self.token
        where = f"at column {column}, not {word[:40]!r}" if word else "at the end"
        return InputError(f"expected {what} {where}")
