"""Any table of text as LaTeX and as Markdown. What a user typed stays text in both."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from train.terminal import printable

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_LETTERS = {chr(ord("α") + k): name for k, name in enumerate(_GREEK.split()) if name != "-"}
_LETTERS |= {capital: _LETTERS[capital.lower()].title() for capital in "ΓΔΘΛΞΠΣΦΨΩ"}
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"  # which the default font has
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {letter: f"$\\{name}$" for letter, name in _LETTERS.items()}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "`": r"\textasciigrave{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",  # the default text font has no straight one
        "±": r"$\pm$",
        "−": "$-$",
        "–": r"\textendash{}",
        "×": r"$\times$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "\N{MICRO SIGN}": r"$\mu$",
        "²": r"\textsuperscript{2}",
        "³": r"\textsuperscript{3}",
    }
)
# Not every Markdown reader takes a backslash before the second group, but all take an entity.
_MARKDOWN = str.maketrans(
    {sign: f"\\{sign}" for sign in "\\`*_[]#"} | {sign: f"&#{ord(sign)};" for sign in "&<>|~$@"}
)


class Table(NamedTuple):
    """A heading may have its unit on a second line. Names come first in a line, then figures."""

    title: str
    headings: Sequence[str]
    lines: Sequence[Sequence[str]]
    names: int = 1  # columns

    def groups(self) -> list[tuple[str, list[Sequence[str]]]]:
        """Each first name, with the rest of its lines."""
        grouped = groupby(self.lines, lambda line: line[0])
        return [(name, [line[1:] for line in lines]) for name, lines in grouped]


def to_markdown(table: Table, caption: str) -> str:
    return f"## {_markdown(table.title)}\n\n{_markdown(caption)}\n\n{markdown_grid(table)}\n"


def markdown_grid(table: Table) -> str:
    """Its columns line up, so that it also reads as plain text."""
    headings = [re.sub(r"\n(.+)", r" (\1)", heading) for heading in table.headings]
    head, *body = ([*map(_markdown, line)] for line in (headings, *table.lines))
    rule = [":--" if column < table.names else "--:" for column in range(len(head))]
    widths = [max(map(len, column)) for column in zip(head, rule, *body, strict=True)]
    return "\n".join(
        f"| {' | '.join(map(str.ljust, line, widths))} |" for line in (head, rule, *body)
    )


def to_latex(table: Table, caption: str, result: str) -> str:
    """A float, shrunk if it is wider than the text. Its label is `tab:RESULT-TITLE`."""
    label = "-".join(re.findall("[a-z0-9]+", f"{result} {table.title.partition(':')[0]}".lower()))
    names, _, units = zip(*(heading.partition("\n") for heading in table.headings), strict=True)
    body = (
        [*line[: table.names], *(figure.replace("-", "−") for figure in line[table.names :])]
        for line in table.lines
    )
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_latex(f'{table.title}. {caption}')}}}",
        rf"\label{{tab:{label}}}",
        r"\smallskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{'l' * table.names}{'r' * (len(names) - table.names)}}}",
        r"\toprule",
        *map(_latex_line, (names, units) if any(units) else (names,)),
        r"\midrule",
        *map(_latex_line, body),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _markdown(text: str) -> str:
    escaped = printable(text).translate(_MARKDOWN)
    return re.sub(r":(?=\S)|(?<=www)\.", lambda sign: f"&#{ord(sign[0])};", escaped)  # bare links


def _latex(text: str) -> str:
    escaped = re.sub(r"[^ -~]", _beyond_ascii, printable(text).translate(_LATEX))
    return re.sub(r"([-',])(?=\1)", r"\1\\kern0pt", escaped)  # or a pair would become one sign


def _beyond_ascii(match: re.Match[str]) -> str:
    """pdfLaTeX stops at a character that it lacks, so it gets that character's code."""
    parts = unicodedata.normalize("NFD", char := match[0])
    if char in "ßæÆøØœŒłŁ" or (char < "\u0180" and parts[0].isascii() and parts[1] in _ACCENTS):
        return char
    return rf"\ifdefined\Umathchar {char}\else{{}}[U+{ord(char):04X}]\fi{{}}"


def _latex_line(cells: Iterable[str]) -> str:
    line = " & ".join(map(_latex, cells))
    # The command that ends the line before would take these as its options.
    return ("{}" if line.startswith(("[", "*", "(")) else "") + line + r" \\"
