"""Formulas as MathML, which browsers draw themselves. Sphinx's default fetches MathJax."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml


def visit_formula(translator, node):
    is_block = isinstance(node, nodes.math_block)
    translator.body.append(tex2mathml(node.astext(), as_block=is_block))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit_formula, None), (visit_formula, None))
