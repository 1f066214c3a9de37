"""Makes examples/tutorial.ipynb from tutorial.md. Run it after a change to that page."""

import re
from pathlib import Path

import nbformat

DOCS = Path(__file__).parent
NOTEBOOK = DOCS.parent / "examples" / "tutorial.ipynb"


def made() -> str:
    """The notebook's text: the page's Python blocks are its cells of code."""
    page = re.sub(r"\]\((?=[\w-]+\.md)", "](../docs/", (DOCS / "tutorial.md").read_text("utf-8"))
    kinds = nbformat.v4.new_markdown_cell, nbformat.v4.new_code_cell
    cells = [
        kinds[index % 2](part.strip(), id=f"part-{index}")
        for index, part in enumerate(re.split(r"```python\n(.*?)```", page, flags=re.DOTALL))
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.writes(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}))


if __name__ == "__main__":
    NOTEBOOK.write_text(made() + "\n", "utf-8")
