"""What MkDocs adds to docs/: the README as the first page, and the notebooks with their outputs.

Pages link to the repository's other files by relative paths, which work in a clone. For the site,
those files are copied in as text.
"""

import base64
import posixpath
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"(?<=\]\()(?!https?:|#)([^)#\s]+)")


def _on_site(path: str) -> str:
    """Where a file of the repository is on the site."""
    if path == "README.md":
        return "index.md"
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return path.replace(".ipynb", ".md") if path.endswith(".ipynb") else f"files/{path}.txt"


def _linked(text: str, folder: str) -> Iterator[str]:
    return (posixpath.normpath(posixpath.join(folder, link)) for link in _LINK.findall(text))


def _relinked(text: str, folder: str, page: str) -> str:
    """Markdown of the repository's `folder`, with links that work from the site's `page`."""

    def moved(link: re.Match[str]) -> str:
        return posixpath.relpath(
            _on_site(*_linked(f"]({link[0]})", folder)), posixpath.dirname(page) or "."
        )

    return _LINK.sub(moved, text)


def _executed(path: Path, config: Any) -> Iterator[File]:
    """A notebook's page, and its pictures."""
    notebook, page = nbformat.read(path, as_version=4), f"notebooks/{path.stem}.md"
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    parts: list[str] = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(_relinked(cell.source, "notebooks", page))
            continue
        parts.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            data = output.get("data", {})
            if "image/png" in data:
                name, content = f"{path.stem}_{len(parts)}.png", base64.b64decode(data["image/png"])
                yield File.generated(config, f"notebooks/{name}", content=content)
                parts.append(f"![The picture that this cell draws]({name})")
            elif output.get("name") != "stderr":
                text = output.get("text") or data.get("text/plain", "")
                text = re.sub(r"\x1b\[[\d;]*m", "", text)  # a terminal's colours
                parts.append(f"```text\n{text.rstrip().replace(folder, '.')}\n```")
    yield File.generated(config, page, content="\n\n".join(parts))


def on_files(files: Files, config: Any) -> Files:
    texts = {"": (ROOT / "README.md").read_text("utf-8"), "docs": ""}
    for file in files.documentation_pages():
        texts["docs"] += file.content_string
        file.content_string = _relinked(file.content_string, "docs", file.src_uri)
    files.append(File.generated(config, "index.md", content=_relinked(texts[""], "", "index.md")))
    for path in {path for folder, text in texts.items() for path in _linked(text, folder)}:
        if _on_site(path).startswith("files/") and (ROOT / path).is_file():
            files.append(File.generated(config, _on_site(path), content=(ROOT / path).read_bytes()))
    for notebook in sorted(ROOT.glob("notebooks/*.ipynb")):
        for file in _executed(notebook, config):
            files.append(file)
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Rank the API low in searches: every heading there matches "emgnet"."""
    if page.file.src_uri == "api.md":
        page.meta["search"] = {"boost": 0.3}
    return markdown
