"""A table of plain text, and its forms in Markdown and LaTeX."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

_LATEX = {
    **{sign: rf"\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*`"},  # after the \\ that ends a row, [ and * would be its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    '"': "''",
    "±": r"$\pm$",
    "†": r"$\dagger$",
    "‡": r"$\ddagger$",
    "…": r"\ldots{}",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon phi "
    "chi psi omega"
)
_LATEX |= {chr(ord("α") + n): name if name == "o" else rf"$\{name}$" for n, name in enumerate(_GREEK.split())}


def figure(value: float, ci95: float | None, decimals: int | None = None) -> str:
    """Text such as "1.778 ± 0.026", by default with the `decimals` that give four significant digits."""
    if decimals is None:
        decimals = max(0, 3 - math.floor(math.log10(abs(value) or 1)))
    return f"{value:.{decimals}f}" + ("" if ci95 is None else f" ± {ci95:.{decimals}f}")


def _in_markdown(text: str) -> str:
    return re.sub(r"[\\|`*_\[\]<>&~$#]", r"\\\g<0>", " ".join(text.split()))


def _latex_letter(letter: str) -> str:
    """pdfLaTeX stops at a letter that it has no glyph for, so such a one is written as its number."""
    accented = "À" <= letter <= "ÿ" and unicodedata.normalize("NFD", letter)[0].isascii()
    return _LATEX.get(letter) or (letter if " " <= letter <= "~" or accented else f"(U+{ord(letter):04X})")


def _in_latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_letter, " ".join(text.split()))))


@dataclass(frozen=True)
class TextTable:
    """Text for people to read, with `notes` below it. It holds no markup: each form escapes all of it."""

    title: str
    header: Sequence[str]
    lines: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def to_text(self) -> str:
        """The title, aligned columns and notes, for a terminal."""
        rows = [self.header, *self.lines]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        aligned = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join((self.title, "", *aligned, "", *self.notes)).rstrip() + "\n"

    def to_markdown(self) -> str:
        """The title, the table and a list of the notes, in GitHub's Markdown."""
        rows = [f"| {' | '.join(map(_in_markdown, row))} |" for row in (self.header, *self.lines)]
        rows.insert(1, "|---" * len(self.header) + "|")
        notes = (f"- {_in_markdown(note)}" for note in self.notes)
        return "\n".join((_in_markdown(self.title), "", *rows, "", *notes)).rstrip() + "\n"

    def to_latex(self) -> str:
        """A `table` environment, for booktabs and graphicx, which shrinks to the width of the text if it must."""
        header, *rows = (" & ".join(map(_in_latex, row)) + r" \\" for row in (self.header, *self.lines))
        lines = (
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_in_latex(self.title)}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}}",
            r"\par\smallskip\raggedright\footnotesize",
            *(rf"{_in_latex(note)}\par" for note in self.notes),
            r"\end{table}",
        )
        return "\n".join(lines) + "\n"
