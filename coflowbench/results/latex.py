"""A table as LaTeX that fits one column of a two-column paper. It needs no package but booktabs."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Sequence

from coflowbench.results.tables import Best, Rows, printable

COLUMN = 229
"""In points, the narrowest usual column: that of LaTeX's own article. ACM, IEEE and USENIX have 240 or more."""
SPACE = 5
"""The points between two columns."""
SIZE = rf"\fontsize{{8}}{{9.5}}\selectfont\setlength{{\tabcolsep}}{{{SPACE / 2}pt}}"
LINE_LENGTHS = (40, 24, 18, 15, 13, 11)
"""Texts are wrapped at the first of these numbers of characters with which the table fits."""
LETTER_WIDTHS = {"ijl.,:;!'[] ": 2.4, "frst()-": 3.4, "mw±=+<>%#@&": 7.1, "MW": 8.8}
CAPITAL_WIDTH, OTHER_WIDTH, BOLD_FACTOR = 6.5, 4.3, 1.15
"""In points, about those of Computer Modern at this size. Times and Libertine are narrower."""

GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau"
GREEK += " upsilon phi chi psi omega"
MATH = {chr(code): f"\\{name}" for code, name in enumerate(GREEK.split(), ord("α"))} | {"\u03bf": "o"}
MATH |= {c: "\\" + MATH[c.lower()][1:].title() for c in "ΓΔΘΛΞΠΣΦΨΩ"}
SYMBOLS = "± pm ≤ leq ≥ geq ≠ neq ≈ approx \u00d7 times ÷ div · cdot ∞ infty → rightarrow ← leftarrow ∈ in \u2113 ell "
SYMBOLS += "√ surd ∑ Sigma † dagger \u00b5 mu ϵ epsilon ϕ phi \u2032 prime"
MATH |= {c: f"\\{name}" for c, name in zip(SYMBOLS.split()[::2], SYMBOLS.split()[1::2], strict=True)}
MATH |= {c: c for c in "<>|"} | {"\u2212": "-"}
LATEX = {c: f"${command}$" for c, command in MATH.items()}
LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"}
LATEX |= {c: "\\" + c for c in "&%$#_{}"} | {c: f"{{{c}}}" for c in "[]*"}
LATEX |= {c: c for c in "ßøØæÆłŁ\u2013—\u2018\u2019“”…°"}
SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
"""Those that LaTeX's default font can set on a letter."""


def latex_text(text: str) -> str:
    """It prints as it reads. A letter for which pdfLaTeX has no font becomes its code point."""
    escaped = "".join(map(_letter, printable(unicodedata.normalize("NFC", text))))
    return re.sub("-(?=-)", "-{}", escaped)  # or two hyphens would become a dash


def _letter(c: str) -> str:
    if c.isascii() or c in LATEX:
        return LATEX.get(c, c)
    base, *marks = list(unicodedata.normalize("NFD", c))
    if c <= "ž" and base.isascii() and marks and marks[0] in ACCENTS:
        return c
    if script := SCRIPTS.get(unicodedata.decomposition(c).partition(" ")[0]):
        return f"{script}{{{latex_text(unicodedata.normalize('NFKC', c))}}}"
    return f"U+{ord(c):04X}"


def as_latex(rows: Rows, left: Sequence[int] = (0,), keys: int = 1) -> str:
    """Long texts are wrapped. Columns that still do not fit go to a further tabular, after the `keys` again."""
    # For each length of line: the cells' lines, and the columns of each tabular. The fewest tabulars win.
    layouts = []
    for length in LINE_LENGTHS:
        cells = [[_lines(cell, length) for cell in row] for row in rows]
        layouts.append((cells, _parts(cells, keys)))
    cells, parts = min(layouts, key=lambda layout: (len(layout[1]), _width(layout[0], layout[1][0]) > COLUMN))
    return "\n\\smallskip\n".join(_tabular(cells, columns, left) for columns in parts)


Cells = Sequence[Sequence[list[str]]]
"""By row and column, the lines of each cell."""


def _lines(cell: str, length: int) -> list[str]:
    """A mean goes above its margin, and an interval's lower end above its upper one. A name may break after a _."""
    if len(cell) <= length and "\n" not in cell and (length > 13 or not re.search("[ _-]", cell)):
        return [cell]
    if re.match(r"[\[\d]", cell) and not re.search("[a-z_]{3}", cell):  # numbers, with their marks
        lines = re.split(r"\n| (?=±|on )|(?<=,) ", cell)
    else:
        wrapper = textwrap.TextWrapper(length, break_long_words=True)
        wrapper.wordsep_re = re.compile(r"(\s+|[^\s_/-]*[_/-])")
        lines = wrapper.wrap(cell) or [""]
    return [Best(lines[0]), *lines[1:]] if isinstance(cell, Best) else lines


def _text_width(line: str) -> float:
    def letter(c: str) -> float:
        if _letter(c).startswith("U+"):
            return 7 * OTHER_WIDTH
        usual = CAPITAL_WIDTH if c.isupper() or not c.isascii() else OTHER_WIDTH
        return next((width for letters, width in LETTER_WIDTHS.items() if c in letters), usual)

    return sum(map(letter, printable(line))) * (BOLD_FACTOR if isinstance(line, Best) else 1)


def _width(cells: Cells, columns: Sequence[int]) -> float:
    widest = (max(_text_width(line) for row in cells for line in row[n]) for n in columns)
    return sum(widest) + SPACE * (len(columns) - 1)


def _parts(cells: Cells, keys: int) -> list[list[int]]:
    widths = [_width(cells, [n]) + SPACE for n in range(len(cells[0]))]
    parts = [list(range(keys))]
    for n in range(keys, len(widths)):
        if len(parts[-1]) > keys and sum(widths[m] for m in (*parts[-1], n)) - SPACE > COLUMN:
            parts.append(list(range(keys)))
        parts[-1].append(n)
    return parts


def _tabular(cells: Cells, columns: Sequence[int], left: Sequence[int]) -> str:
    def line(row: Sequence[list[str]], place: str) -> str:
        return " & ".join(_cell(row[n], place, "l" if n in left else "r") for n in columns) + r" \\"

    header, *body = cells
    sides = "".join("l" if n in left else "r" for n in columns)
    has_tall_rows = any(len(row[n]) > 1 for row in body for n in columns)
    between = "\n\\addlinespace[2pt]\n" if has_tall_rows else "\n"
    return (
        f"\\noindent{{{SIZE}%\n\\begin{{tabular}}{{@{{}}{sides}@{{}}}}\n"
        f"\\toprule\n{line(header, 'b')}\n\\midrule\n{between.join(line(row, 't') for row in body)}\n"
        "\\bottomrule\n\\end{tabular}}\n"
    )


def _cell(lines: Sequence[str], place: str, side: str) -> str:
    """`place` says whether the top line or the bottom line is level with the other cells."""
    texts = [rf"\textbf{{{latex_text(line)}}}" if isinstance(line, Best) else latex_text(line) for line in lines]
    if len(texts) == 1:
        return texts[0]
    return rf"\begin{{tabular}}[{place}]{{@{{}}{side}@{{}}}}" + r"\\".join(texts) + r"\end{tabular}"


def latex_comments(lines: Sequence[str]) -> str:
    """What belongs into a caption, for the author to read."""
    return "".join(f"% {latex_text(line)}\n" for line in lines)
