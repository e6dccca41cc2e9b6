"""One table, for a terminal and as CSV, Markdown, LaTeX and HTML."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # Just after a row's end these would be taken for its argument.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


@dataclass(frozen=True)
class Column:
    """A heading and its values. Numbers have a `format`, and are aligned to the right."""

    heading: str
    values: Sequence[Any]
    format: str = ""

    @property
    def texts(self) -> list[str]:
        return [self._text(value) for value in self.values]

    def _text(self, value: Any) -> str:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return "-" if self.format else ""
        text = format(value, self.format) if self.format else str(value)
        return "".join(character if character.isprintable() else " " for character in text)


@dataclass(frozen=True)
class Table:
    """Columns of equal length. A rule parts the rows wherever the first column changes."""

    columns: Sequence[Column]

    def text(self) -> str:
        """Aligned columns, with the first one's repeats left out."""
        heading, *rows = self._cells(lambda column, text: text, repeats=False)
        rule = ["-" * len(cell) for cell in heading]
        return "\n".join("  ".join(row).rstrip() for row in (heading, rule, *rows))

    def markdown(self) -> str:
        """A pipe table."""

        def escaped(column: Column, text: str) -> str:
            return text if column.format else re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text)

        heading, *rows = self._cells(escaped)
        rule = [
            "-" * max(len(cell) - 1, 2) + (":" if column.format else "-")
            for column, cell in zip(self.columns, heading, strict=True)
        ]
        return "".join(f"| {' | '.join(row)} |\n" for row in (heading, rule, *rows))

    def latex(self) -> str:
        """A tabular with booktabs' rules."""

        def escaped(column: Column, text: str) -> str:
            if not column.format:
                plain = "".join(_LATEX.get(character, character) for character in text)
                return re.sub(r"\b([LH])\\textasciicircum\{\}(p|[\d.]*\d)", r"$\1^{\2}$", plain)
            if power := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text):
                return f"${power[1]} \\times 10^{{{int(power[2])}}}$"
            return "--" if text == "-" else re.sub(r"^-", "$-$", text)

        heading, *rows = (" & ".join(row) + r" \\" for row in self._cells(escaped, repeats=False))
        alignment = "".join("r" if column.format else "l" for column in self.columns)
        lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{alignment}}}"]
        lines += [r"\toprule", heading]
        for opens, row in zip(self._opens_group(), rows, strict=True):
            lines += [r"\midrule", row] if opens else [row]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])

    def html(self) -> str:
        """A table element."""

        def row(tag: str, cells: list[str], opens: bool) -> str:
            sides = ("right" if column.format else "left" for column in self.columns)
            inner = "".join(
                f'<{tag} style="text-align:{side}">{cell.strip()}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )
            return f"<tr{' class="first"' * opens}>{inner}</tr>"

        heading, *rows = self._cells(lambda column, text: html.escape(text), repeats=False)
        body = "\n".join(map(row, ["td"] * len(rows), rows, self._opens_group()))
        return f"<table><thead>{row('th', heading, False)}</thead><tbody>\n{body}</tbody></table>"

    def _opens_group(self) -> list[bool]:
        values = self.columns[0].values
        return [index == 0 or value != values[index - 1] for index, value in enumerate(values)]

    def _cells(self, escape: Callable[[Column, str], str], repeats: bool = True) -> list[list[str]]:
        """The heading and the rows, escaped and padded."""
        columns: list[list[str]] = []
        for column in self.columns:
            texts = column.texts
            if not (repeats or columns):
                texts = [t * opens for t, opens in zip(texts, self._opens_group(), strict=True)]
            cells = [escape(column, text) for text in (column.heading, *texts)]
            pad, width = str.rjust if column.format else str.ljust, max(map(len, cells))
            columns.append([pad(cell, width) for cell in cells])
        return [list(row) for row in zip(*columns, strict=True)]
