"""Formulas become MathML as the site is built, so that a page needs no script and no other host to show them."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator


def _mathml(node: nodes.Element, latex: str, display: str) -> str:
    markup = convert(re.sub(r"(\\(?:begin|end))\{aligned\}", r"\1{align*}", latex), display=display)
    if unknown := re.findall(r">(\\[A-Za-z]+)<", markup):  # the converter would print them as they are
        getLogger(__name__).warning("the formula uses %s, which is unknown", ", ".join(unknown), location=node)
    return markup


def inline(page: HTML5Translator, node: nodes.math) -> None:
    page.body.append(_mathml(node, node.astext(), "inline"))
    raise nodes.SkipNode


def block(page: HTML5Translator, node: nodes.math_block) -> None:
    formulas = [_mathml(node, part, "block") for part in node.astext().split("\n\n") if part.strip()]
    page.body += [page.starttag(node, "div", CLASS="math"), *formulas, "</div>"]
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
