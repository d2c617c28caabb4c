"""A Sphinx extension that turns LaTeX into MathML, so that a page needs no script or network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator

# A prime's glyph is small and raised already, so as a superscript a browser makes it a speck.
_PRIMED = re.compile(r"<msup>(<mi>\w</mi><mi>&#x02032;</mi>)</msup>")


def typeset(writer: HTML5Translator, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if is_block else "inline")
    mathml = _PRIMED.sub(r"<mrow>\1</mrow>", mathml)
    if "\\" in mathml:  # the converter prints a command that it does not know
        getLogger(__name__).warning("Unknown LaTeX in %s", node.astext(), location=node)
    writer.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    return {"parallel_read_safe": True}
