"""The manual as a site. From the project's root: sphinx-build -W -c docs . build/site

The root is the source, so that links between the README, the pages and the notebooks also work as plain files.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import edbayes
from edbayes.cli.app import app

project, version, copyright = "edbayes", edbayes.__version__, "The edbayes developers"
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "tests"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # they are stored with their output, and CI runs them
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
napoleon_google_docstring = False
default_role = "code"

html_theme = "furo"
html_title = f"edbayes {version}"
html_extra_path = ["site/index.html"]
html_static_path = ["site"]
html_css_files = ["manual.css"]
html_copy_source = False
html_math_renderer = "mathml"  # browsers draw it themselves, so the site needs no network


def help_of(command: str) -> str:
    text = subprocess.check_output([sys.executable, "-m", "edbayes", command, "--help"], text=True)
    return f"\n## {command}\n\n```text\n{text}```\n"


def add_commands(_: object, page: str, source: list[str]) -> None:
    if page == "docs/commands":
        with ThreadPoolExecutor(2) as pool:
            source[0] += "".join(pool.map(help_of, [command.name for command in app.registered_commands]))


def write_inline_math(page: HTML5Translator, node: nodes.math) -> None:
    page.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_equation(page: HTML5Translator, node: nodes.math_block) -> None:
    page.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(sphinx: Sphinx) -> None:
    sphinx.add_html_math_renderer("mathml", (write_inline_math, None), (write_equation, None))
    sphinx.connect("source-read", add_commands)
