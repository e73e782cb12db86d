"""What MkDocs adds to the pages: the README, the notebooks, the reference and typeset equations."""

import base64
import html
import json
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import nbformat
from latex2mathml.converter import convert
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
PACKAGES = ["data", "models", "inference", "report"]
TITLES = {"questions": "Questions to a fit", "results": "Results"}
IMPORTS = (
    "The examples assume `from priorzoo import data, inference, models, report`, and that `np`, `pd`, `dist` "
    "and `pm` are NumPy, pandas, `numpyro.distributions` and PyMC."
)


@event_priority(100)
def on_config(config):
    """mkdocstrings looks for a folder named after the package."""
    folder = ROOT / "build" / "source" / "priorzoo"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "__init__.py").touch()
    for package in PACKAGES:
        (folder / package).unlink(missing_ok=True)
        (folder / package).symlink_to(ROOT / package)


def on_files(files, config):
    contents = {"index.md": _from_root("README.md"), "contributing.md": _from_root("CONTRIBUTING.md")}
    contents["changelog.md"] = _from_root("CHANGELOG.md")
    for notebook in (ROOT / "notebooks").glob("*.ipynb"):
        contents |= _notebook_files(notebook)
    for name, content in (contents | _reference_pages()).items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown, **_):
    return re.sub(r"\]\((?:\.\./)?(notebooks/[^)]+)\.ipynb\)", r"](\1.md)", markdown)


def on_page_content(content, **_):
    """As MathML, which a browser draws without a script."""

    def typeset(match):
        display = "block" if match["tag"] == "div" else "inline"
        mathml = convert(html.unescape(match["tex"]), display=display)
        spaced = re.sub(r"<m[io]>(&#x0007E;|~)</m[io]>", "<mo>&sim;</mo>", mathml)
        return f'<{match["tag"]} class="arithmatex">{spaced}'

    pattern = r'<(?P<tag>div|span) class="arithmatex">\\[\[(](?P<tex>.*?)\\[\])](?=</)'
    return re.sub(pattern, typeset, content, flags=re.DOTALL)


def _from_root(name):
    text = (ROOT / name).read_text().replace("](docs/", "](")
    return text.replace("](CONTRIBUTING.md", "](contributing.md").replace("](CHANGELOG.md", "](changelog.md")


def _reference_pages():
    public = SimpleNamespace(**runpy.run_path(Path(__file__).with_name("public.py")))
    pages = {}
    for page, paths in public.PAGES.items():
        entries = []
        for path in paths:
            # Users never construct a fit or a result.
            members = public.members_of(path) or False
            options = {
                "members": members,
                "inherited_members": members,
                "merge_init_into_class": page not in TITLES,
            }
            entries.append(f"::: {path}\n    options: {json.dumps(options)}")
        pages[f"reference/{page}.md"] = "\n\n".join([f"# {TITLES.get(page, page)}", IMPORTS, *entries])
    return pages


def _notebook_files(path):
    """The page and its pictures, from the stored outputs."""
    blocks, pictures = [], {}
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source.replace("](../docs/", "](../"))
            continue
        blocks.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            shown = output.get("data", {"text/plain": output.get("text")})
            if "image/png" in shown:
                name = f"{path.stem}-{len(pictures)}.png"
                pictures[f"notebooks/{name}"] = base64.b64decode(shown["image/png"])
                blocks.append(f"![The plot that this cell draws]({name})")
            else:
                body = shown.get("text/html") or f"<pre><code>{html.escape(shown['text/plain'])}</code></pre>"
                blocks.append(f'<div class="output">{body}</div>')
    return {f"notebooks/{path.stem}.md": "\n\n".join(blocks), **pictures}
