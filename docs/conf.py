from importlib.metadata import version as installed

from docutils import nodes
from latex2mathml.converter import convert

project = "qiskit-vonneumann"
copyright = "2026, the qiskit-vonneumann developers"
release = installed(project)

extensions = [
    "matplotlib.sphinxext.plot_directive",
    "qiskit_sphinx_theme",
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "sphinx.ext.napoleon",
]
exclude_patterns = ["_build"]
html_theme = "qiskit-ecosystem"
html_title = f"{project} {release}"

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_type_aliases = {"ArrayLike": "ArrayLike"}
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
plot_formats = ["png"]
plot_html_show_formats = plot_html_show_source_link = False
html_math_renderer = "mathml"


def visit_math(writer, node):
    """Browsers draw MathML by themselves, so formulas need no script from the network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit_math, None), (visit_math, None))
