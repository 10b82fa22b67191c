"""MkDocs hooks that let the same links work in the repository and on the site.

The README becomes the home page, and the source files that pages link to are copied into the site.
"""

import os
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
_LINK = re.compile(r"\]\(([^)#:\s]+)([)#])")


def _anchor(heading: str, separator: str) -> str:
    """The anchor that GitHub gives a heading."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", separator)


def _site_path(path: Path) -> str:
    """Where a file of the repository is on the site. Code is served as text, to be read there."""
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(ROOT / "docs") and path.suffix != ".py":
        return path.relative_to(ROOT / "docs").as_posix()
    return f"source/{path.relative_to(ROOT).as_posix()}.txt"


def _target(page: Path, link: str) -> Path:
    return Path(os.path.normpath(page.parent / link))


def on_config(config: Any) -> None:
    config.mdx_configs.setdefault("toc", {})["slugify"] = _anchor


def on_files(files: Any, config: Any) -> Any:
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    linked = {
        _target(page, link)
        for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))
        for link, _ in _LINK.findall(page.read_text(encoding="utf-8"))
    }
    for path in sorted(linked):
        if path.is_file() and _site_path(path).startswith("source/"):
            files.append(File.generated(config, _site_path(path), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def on_site(link: re.Match[str]) -> str:
        target = _site_path(_target(Path(page.file.abs_src_path), link[1]))
        folder = posixpath.dirname(page.file.src_uri) or "."
        return f"]({posixpath.relpath(target, folder)}{link[2]}"

    return _LINK.sub(on_site, markdown)
