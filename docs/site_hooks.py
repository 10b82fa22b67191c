"""For MkDocs: the README is the first page, and files outside docs/ that are linked are added."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_OUTSIDE = re.compile(r"\]\(\.\./((?:studies|pccopt|tests)/[^)#]+)\)")


def _anchor(heading: str, joint: str) -> str:
    """As GitHub spells it, so that one link serves both."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", joint)


def on_config(config: Any) -> None:
    config.mdx_configs.setdefault("toc", {})["slugify"] = _anchor


def on_files(files: Any, config: Any) -> Any:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    pages = (page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    for name in {"LICENSE", "CITATION.cff", *_OUTSIDE.findall("".join(pages))}:
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _OUTSIDE.sub(r"](\1)", markdown)
