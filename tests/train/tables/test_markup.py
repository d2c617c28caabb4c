import string

import pytest
from markdown_it import MarkdownIt

from train.tables.markup import Table, to_latex, to_markdown


@pytest.mark.parametrize(
    "label",
    [string.punctuation, r"a\|b", "**a** _b_ `c` ~~d~~", "[a](b) <i>&amp;", "# 合流", "http://a.b"],
)
def test_a_markdown_reader_gives_back_what_was_typed(label):
    table = Table(label, ["agent", "time\ns"], [[label, "<0.1 [0, 1]"]])
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(to_markdown(table, label))
    parts = [(part.type, part.content) for token in tokens for part in token.children or ()]
    texts = [label, label, "agent", "time (s)", label, "<0.1 [0, 1]"]
    assert parts == [("text", text) for text in texts]


@pytest.mark.parametrize(
    ("label", "source"),
    [
        ("a_b & 5% #1 $x$", r"a\_b \& 5\% \#1 \$x\$"),
        (r"\input{a}", r"\textbackslash{}input\{a\}"),
        ("^^5c~", r"\textasciicircum{}\textasciicircum{}5c\textasciitilde{}"),
        ("λ=1 Δ é", r"$\lambda$=1 $\Delta$ é"),
        ("合", r"\ifdefined\Umathchar 合\else{}[U+5408]\fi{}"),
        ("[1] a", "{}[1] a"),
        ("*a--b", r"{}*a-\kern0pt-b"),
        ("a\n\nb<c", r"a  b\textless{}c"),
    ],
)
def test_latex_takes_a_label_as_text_and_a_figure_with_its_signs(label, source):
    table = Table("Cost", ["agent", "energy\nm²/s³"], [[label, "-1.0 ± 0.5"]])
    lines = to_latex(table, "95% of a_b", "suite").splitlines()
    assert lines[lines.index(r"\midrule") + 1] == source + r" & $-$1.0 $\pm$ 0.5 \\"
    assert r"\caption{Cost. 95\% of a\_b}" in lines
    assert r"\label{tab:suite-cost}" in lines
    assert r"\begin{tabular}{lr}" in lines
