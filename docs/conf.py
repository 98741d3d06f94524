project = "switchmpc"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
# An attribute that several classes have cannot be linked to one of them.
suppress_warnings = ["ref.python"]
napoleon_use_param = False
napoleon_use_rtype = False
html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["style"]
html_css_files = ["wide.css"]
