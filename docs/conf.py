"""The site. Build it with: python -m sphinx -W docs build/site"""

import re
import shutil
import sys
from pathlib import Path
from types import ModuleType

import pandas as pd
from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import pdcombine

DOCS = Path(__file__).parent
GENERATED = DOCS / "generated"

project = "pdcombine"
release = pdcombine.__version__
copyright = "2026, the pdcombine developers"

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "myst_nb"]
autodoc_typehints = "none"
numpydoc_show_class_members = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the tutorials
nb_merge_streams = True

html_theme = "pydata_sphinx_theme"
html_title = f"pdcombine {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_sourcelink = False
WIDE_PAGES = "index", "how-it-works", "gallery", "contributing", "generated/transcripts", "generated/tutorial"
html_sidebars = {page: [] for page in WIDE_PAGES}


def as_module(name: str, methods: object) -> ModuleType:
    """autodoc names a page by what it imports, so this lets it import ``pcomb.art``."""
    module = sys.modules[name] = ModuleType(name)
    vars(module).update({each: getattr(methods, each) for each in dir(methods) if not each.startswith("_")})
    return module


def write_tutorials(app) -> None:
    """They lie among the examples, outside the site's sources."""
    for path in DOCS.parent.glob("examples/*.ipynb"):
        notebook = path.read_text(encoding="utf-8").replace("](../docs/", "](../").replace("](../examples/", "](")
        (GENERATED / path.name).write_text(notebook, encoding="utf-8")


def front_page(app, page: str, source: list[str]) -> None:
    """It is the README, with its links made the site's, and then index.md's menu."""
    if page == "index":
        readme = DOCS.parent / "README.md"
        app.env.note_dependency(readme)
        text = readme.read_text(encoding="utf-8").replace("](docs/", "](").replace("](examples/", "](generated/")
        source[0] = f"{text}\n{source[0]}"


def link_to_tutorials(app, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("](../examples/", "](generated/")


def write_mathml(writer, node) -> None:
    """Browsers typeset MathML themselves, so the formulas need no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    latex = re.sub(r"\\(ln|arctan) ", r"\\, \\\1 \\, ", node.astext())  # MathML sets no space around these
    mathml = re.sub(r">\s+<", "><", tex2mathml(latex, is_block))
    writer.body.append(f'<div class="formula">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app) -> None:
    accessor = pd.DataFrame().pcomb
    as_module("pcomb", accessor).plot = as_module("pcomb.plot", accessor.plot)
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    app.connect("builder-inited", write_tutorials)
    app.connect("source-read", front_page)
    app.connect("source-read", link_to_tutorials)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
