"""MkDocs hooks for the parts of the site that lie outside `docs/`: the README, the notebooks and the docstrings."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def _reference() -> str:
    stub = (ROOT / "dsajax" / "__init__.pyi").read_text()
    homes = {name: f"dsajax.{module}" for module, name in re.findall(r"from \.([\w.]+) import (\w+)", stub)}
    names = sorted(homes, key=lambda name: (name[0].isupper(), name))  # functions first
    promised = (ROOT / "tests" / "released" / "interface.txt").read_text()

    def entry(name: str) -> str:
        members = re.findall(rf"^attribute {name}\.(\w+)$", promised, re.MULTILINE)
        return f"::: {homes[name]}.{name}\n    options:\n      members: [{', '.join(members)}]"

    entries = [entry(name) for name in names]
    lead = (
        "# Functions and classes\n\nThe examples follow `import dsajax as dsa`. What the manual does not show, and "
        "submodules other than `datasets`, are private. Bad input raises `InputError`, which is a `ValueError`."
    )
    return "\n\n".join([lead, *entries, "::: dsajax.datasets"])


def on_files(files: Files, config: MkDocsConfig) -> Files:
    overview = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=overview))
    files.append(File.generated(config, "reference.md", content=_reference()))
    for notebook in sorted((ROOT / "notebooks").glob("*.ipynb")):
        files.append(File.generated(config, f"notebooks/{notebook.name}", abs_src_path=str(notebook)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("](../notebooks/", "](notebooks/")
