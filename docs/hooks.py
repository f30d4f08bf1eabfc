"""MkDocs hooks that bring the notebooks and the page on public data into the site.

They live beside docs/, and the pages link to them there so that the links work in a checkout.
"""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
BESIDE_DOCS = ("data/README.md", "notebooks/*.ipynb")
LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./((?:\.\./)*(?:data|notebooks)/)")


def on_files(files, config):
    """Add the files beside docs/ to the site, as if their folders were inside it."""
    for pattern in BESIDE_DOCS:
        for path in sorted(ROOT.glob(pattern)):
            name = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    """Make the links to those files climb one folder less."""
    return LINK_OUT_OF_DOCS.sub(r"](\1", markdown)
