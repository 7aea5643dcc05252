"""Makes a site of the manual's Markdown pages and the docstrings: `make docs`. It reads offline."""

import re
from importlib.metadata import version as installed_version
from pathlib import Path

from docutils import nodes
from docutils.transforms import Transform
from latex2mathml.converter import convert

ROOT = Path(__file__).parents[2]

project = html_title = "fracpipe"
release = installed_version(project)
root_doc = "README"
# The pages that hang from each page with a table of contents.
CONTENTS = {
    root_doc: ["CHANGELOG.md", "config/README.md", "docs/*.md", "docs/site/*.rst"],
    "docs/methods": ["docs/methods/*.md"],
}
include_patterns = [
    "README.md",
    "docs/site/names/*",
    *(glob for globs in CONTENTS.values() for glob in globs),
]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

# Formulas and anchors are written as GitHub reads them.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_default_options = {"members": True, "member-order": "bysource"}
# The docstrings say in words what each argument may be.
autodoc_typehints = "none"
napoleon_use_rtype = napoleon_use_param = False
# As parameters, several attributes can share one entry.
napoleon_custom_sections = [("Attributes", "params_style")]
templates_path = [str(ROOT / "docs/site/templates")]
# These pages' names would differ only in case, which some file systems ignore.
autosummary_filename_map = {
    "fracpipe.Fit": "fracpipe.Fit-class",
    "fracpipe.Spectrum": "fracpipe.Spectrum-class",
}
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path, html_css_files = ["static"], ["math.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False


def add_contents(app, name, source):
    """The pages in the order of this page's table, and then any that it does not list."""
    if name in CONTENTS:
        listed = re.findall(r"^\| \[[^]]*\]\(([^)#]*\.md)\)", source[0], flags=re.MULTILINE)
        found = [
            path.relative_to((ROOT / name).parent).as_posix()
            for glob in CONTENTS[name]
            for path in sorted(ROOT.glob(glob))
        ]
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *dict.fromkeys(listed + found), "```"])


def show_scripts(app, name, source):
    """A link to an example that stands alone in a line is followed by its code."""
    link = r"^\[examples/\w+\.py\]\((.*)\)$"
    source[0] = re.sub(link, r"\g<0>\n\n```{literalinclude} \1\n```", source[0], flags=re.MULTILINE)


def typeset(writer, node):
    """As MathML, which browsers typeset by themselves. Formulas side by side may go on in another line."""
    if isinstance(node, nodes.math):
        writer.body.append(convert(node.astext()))
    else:
        formulas = (convert(formula, display="block") for formula in node.astext().split(r"\qquad"))
        writer.body.append(f'<div class="formulas">{"".join(formulas)}</div>')
    raise nodes.SkipNode


class BarsAsText(Transform):
    """In a docstring, |x| is a modulus and no substitution."""

    default_priority = 200

    def apply(self):
        for node in list(self.document.findall(nodes.substitution_reference)):
            node.replace_self(nodes.Text(node.rawsource))


def raise_exponents(app, document, name):
    """The pages and docstrings write x^a, since they are read as plain text too."""
    exponent = r"\^(?:\(([^()]*)\)|(-?\w+(?:/\d+)?))"
    for text in list(document.findall(lambda node: isinstance(node, nodes.Text) and "^" in node)):
        if not isinstance(text.parent, nodes.FixedTextElement | nodes.math):
            first, *rest = re.split(exponent, text.astext())
            parts = [nodes.Text(first)]
            for bracketed, bare, after in zip(*[iter(rest)] * 3, strict=True):
                parts += nodes.superscript(text=bracketed or bare), nodes.Text(after)
            text.parent.replace(text, parts)


def setup(app):
    app.connect("doctree-resolved", raise_exponents)
    app.connect("source-read", show_scripts)
    app.add_transform(BarsAsText)
    app.connect("source-read", add_contents)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
