"""A study's tables, in Markdown, HTML and LaTeX. Their text may be a user's, and stays text in each."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from uav_placement.files.terminal import printable

_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # after \\, they would be its arguments
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "μ": r"$\mu$",
    "†": r"$^\dagger$",
    "°": r"$^\circ$",
}
_MOST_CHARACTERS_IN_A_COLUMN = 66  # of a paper with two


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""  # what a reader must know of it, wherever it is shown
    name: str = ""  # of its LaTeX file and label
    bold: Sequence[tuple[int, int]] = ()  # rows and columns

    def cells(self, escape: Callable[[str], str], bold: str) -> list[list[str]]:
        """The rows. `bold` has a %s for the cell's text."""
        marked = set(map(tuple, self.bold))
        return [
            [(bold if (row, column) in marked else "%s") % escape(str(cell)) for column, cell in enumerate(cells)]
            for row, cells in enumerate(self.rows)
        ]

    def markdown(self) -> str:
        lines = (map(as_markdown, self.header), ["---"] * len(self.header), *self.cells(as_markdown, "**%s**"))
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return "\n\n".join(filter(None, (f"## {as_markdown(self.title)}", table, as_markdown(self.note))))

    def html(self) -> str:
        header = "".join(f"<th>{html.escape(heading)}</th>" for heading in self.header)
        rows = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in self.cells(html.escape, "<b>%s</b>"))
        return (
            f"<h4>{html.escape(self.title)}</h4><table><tr>{header}</tr>{rows}</table><p>{html.escape(self.note)}</p>"
        )

    def latex(self, label: str) -> str:
        """A float for \\input. A wide one spans both columns of a paper, and shrinks if it must."""
        headings = [_in_two_lines(heading) for heading in self.header]
        columns = zip(headings, *([[str(cell)] for cell in row] for row in self.rows), strict=True)
        width = sum(2 + max(len(line) for cell in column for line in cell) for column in columns)
        kind = "table" + "*" * (width > _MOST_CHARACTERS_IN_A_COLUMN)
        header = [
            rf"\begin{{tabular}}[b]{{@{{}}{'r' if column else 'l'}@{{}}}}"
            + r"\\".join(map(as_latex, lines))
            + r"\end{tabular}"
            if len(lines) > 1
            else as_latex(lines[0])
            for column, lines in enumerate(headings)
        ]
        lines = [
            r"% Needs \usepackage{booktabs,graphicx}",
            rf"\begin{{{kind}}}",
            r"\centering",
            rf"\caption{{{as_latex(self.title)}}}",
            rf"\label{{tab:{re.sub(r'[^A-Za-z0-9.-]', '-', label)}}}",
            r"\smallskip\footnotesize",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
            r"\toprule",
            " & ".join(header) + r" \\",
            r"\midrule",
            *(" & ".join(row) + r" \\" for row in self.cells(as_latex, r"\textbf{\boldmath %s}")),
            r"\bottomrule",
            r"\end{tabular}}",
            *[rf"\par\smallskip\parbox{{\linewidth}}{{{as_latex(self.note)}}}"] * bool(self.note),
            rf"\end{{{kind}}}",
        ]
        return "\n".join(lines) + "\n"


def as_markdown(text: str) -> str:
    """An underscore inside a word means nothing in Markdown."""
    return re.sub(r"[\\`*\[|$~<&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))


def as_latex(text: str) -> str:
    text = "".join(_LATEX.get(character, character) for character in _one_line(text))
    text = re.sub(r"(?<!\S)(\d(?:\.\d+)?)e-0*(\d+)\b", r"$\1\\times10^{-\2}$", text)
    return re.sub(r"(?<!\S)-(?=\d)", "$-$", re.sub(r"-(?=-)", "-{}", text)).replace(r" \%", r"\,\%")


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())


def _in_two_lines(heading: str) -> list[str]:
    """A long heading, broken where that makes it narrowest."""
    breaks = [[heading[: gap.start()], heading[gap.end() :]] for gap in re.finditer(" ", heading)]
    return min(breaks, key=lambda lines: max(map(len, lines))) if breaks and len(heading) > 10 else [heading]
