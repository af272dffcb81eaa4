"""A table as LaTeX that fits one column of a two-column paper. It needs no package but booktabs."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from coflowbench.results.tables import Best, Rows, printable

COLUMN = 229
"""In points, the narrowest usual column: that of LaTeX's own article. ACM, IEEE and USENIX have 240 or more."""
SPACE, MOST_SPACE = 4.6, 12
"""The points between two columns: at least, and if there is room."""
SIZE = r"\fontsize{8}{9.5}\selectfont"
LINE_WIDTHS = (160, 110, 80, 60, 50, 42, 36, 30)
"""Cells are wrapped at the first of these widths with which the table fits."""
LONGEST_WORD = 60
"""A wider word is cut, if it does not fit its line."""
WORD = re.compile(r"\([^()]{1,9}\) *|[^ _/-]+[_/-]* *|[ _/-]+")
"""A line may end after a space, a hyphen, a slash or an underscore, but not within short brackets."""
NUMBERS = re.compile(r"(\[[\d.e?, -]+\]|[\d.]+)[!*~]*( ± [\d.]+)?([ \n]on \d+)?")
"""A number or an interval, with its marks, its margin and its count."""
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


Cells = list[list[list[str]]]
"""By row and column, the lines of each cell."""


def latex_text(text: str) -> str:
    """It prints as it reads. A letter for which pdfLaTeX has no font becomes its code point."""
    escaped = "".join(map(_letter, printable(unicodedata.normalize("NFC", text))))
    return re.sub("-(?=-)", "-{}", escaped)  # or two hyphens would become a dash


def _letter(c: str) -> str:
    if c.isascii() or c in LATEX:
        return LATEX.get(c, c)
    base, *marks = list(unicodedata.normalize("NFD", c))
    # pdfLaTeX can set a Latin letter with a common accent as it is.
    if c <= "ž" and base.isascii() and marks and marks[0] in ACCENTS:
        return c
    if script := SCRIPTS.get(unicodedata.decomposition(c).partition(" ")[0]):
        return f"{script}{{{latex_text(unicodedata.normalize('NFKC', c))}}}"
    return f"U+{ord(c):04X}"


def as_latex(rows: Rows, left: Sequence[int] = (0,), keys: int = 1) -> str:
    """Long texts are wrapped. Columns that still do not fit go to a further tabular, after the `keys` again."""
    layouts = []  # for each width of line, the cells' lines and the columns of each tabular
    for width in LINE_WIDTHS:
        cells = [[_lines(cell, width) for cell in row] for row in rows]
        layouts.append((cells, _parts(cells, keys)))

    def faults(layout: tuple[Cells, list[list[int]]]) -> tuple[bool, int, int]:
        """Best is a layout that fits the column, then one with few tabulars, then one with much in the first."""
        cells, parts = layout
        return any(_width(cells, part) > COLUMN for part in parts), len(parts), -len(parts[0])

    cells, parts = min(layouts, key=faults)
    return "\n\\smallskip\n".join(_tabular(cells, columns, left) for columns in parts)


def _lines(cell: str, width: float) -> list[str]:
    """A mean goes above its margin, and an interval's lower end above its upper one."""
    if _text_width(cell) <= width and "\n" not in cell:
        return [cell]
    # `in_bold` counts the first lines that stay bold in a best cell. A margin or a count does not.
    if NUMBERS.fullmatch(cell):
        parts = re.split(r"\n| (?=±|on )", cell.replace("± ", "±"))
        lines = [line for part in parts for line in (part.split(" ") if part[0] == "[" else [part])]
        in_bold = 2 if cell[0] == "[" else 1
    else:
        lines, in_bold = _wrapped(cell, width), len(cell)
    return [Best(line) if isinstance(cell, Best) and n < in_bold else line for n, line in enumerate(lines)]


def _wrapped(text: str, width: float) -> list[str]:
    lines = [""]
    for word in WORD.findall(text):
        # A word that is too long is taken letter by letter, so that a line can end within it.
        for piece in word if _text_width(word.rstrip()) > max(width, LONGEST_WORD) else [word]:
            if lines[-1] and _text_width((lines[-1] + piece).rstrip()) > max(width, LONGEST_WORD * (piece != word)):
                lines.append("")
            lines[-1] += piece
    return [line.strip() for line in lines]


def _text_width(line: str) -> float:
    def letter(c: str) -> float:
        if _letter(c).startswith("U+"):
            return 6 * CAPITAL_WIDTH
        usual = CAPITAL_WIDTH if c.isupper() or not c.isascii() else OTHER_WIDTH
        return next((width for letters, width in LETTER_WIDTHS.items() if c in letters), usual)

    return sum(map(letter, printable(line))) * (BOLD_FACTOR if isinstance(line, Best) else 1)


def _width(cells: Cells, columns: Sequence[int]) -> float:
    widest = (max(_text_width(line) for row in cells for line in row[n]) for n in columns)
    return sum(widest) + SPACE * (len(columns) - 1)


def _parts(cells: Cells, keys: int) -> list[list[int]]:
    """The columns of each tabular. Each has the `keys`, and then as many more as fit, but at least one."""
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
    spare = max(0, COLUMN - _width(cells, columns)) / (len(columns) + 1)  # not all of it, as the widths are estimates
    padding = rf"\setlength{{\tabcolsep}}{{{min(MOST_SPACE, SPACE + spare) / 2:.2f}pt}}"
    return (
        f"\\noindent{{{SIZE}{padding}%\n\\begin{{tabular}}{{@{{}}{sides}@{{}}}}\n"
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
