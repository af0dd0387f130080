"""The settings of the manual's site, which `make docs` builds.

Its source folder is the whole repository, so a relative link means the same on the site as in a clone.
"""

import sys
from pathlib import Path

from dispatchgym.envs import __version__

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "dispatchgym"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "examples", "examples/README.md", "docs", "docs/**"]
exclude_patterns = [".*", "build", "runs"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    # In docs/extensions:
    "api_pages",
    "command_pages",
    "front_page",
    "mathml",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # as on code hosts, where "$5 and $6" is no formula
myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
smartquotes = False  # it would turn the -- of a flag into a dash

default_role = "code"
highlight_language = "text"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # spelled out, ArrayLike alone fills three lines; the docstrings say what an argument takes
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
napoleon_numpy_docstring = False
napoleon_use_ivar = True
napoleon_custom_sections = ["Observation", "Action", "Reward", "Start", "End", "Source"]
add_module_names = False
toc_object_entries_show_parents = "hide"

copybutton_exclude = ".linenos, .gp, .go"  # an example is copied without its prompts and output

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
