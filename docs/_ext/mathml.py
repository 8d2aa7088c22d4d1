"""Turn LaTeX into MathML as the site is built, so that a browser needs no script or font to show it."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util import logging


def visit(translator, node):
    block = isinstance(node, nodes.math_block)
    # docutils knows these two commands only by other names.
    latex = re.sub(r"(\\[bB]igg?)(?![a-z])", r"\1l", node.astext().strip()).replace(r"\dots", r"\ldots")
    try:
        markup = tex2mathml(latex, as_block=block)
    except MathError as error:
        logging.getLogger(__name__).warning("%s in %r", error, node.astext(), location=node)
    else:
        markup = markup.replace(">\u02c9<", ">\u00af<")  # Mathematical fonts lack docutils' own bar.
        translator.body.append(f'<div class="equation">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit, None), (visit, None))
    return {"parallel_read_safe": True}
