"""Execute notebooks: `run.py check` at reduced size, or `run.py refresh [FILE ...]` to store outputs."""

import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def tidy(cell):
    """Progress bars leave overwritten lines behind, and warnings name this machine's temporary files."""
    for output in (output for output in cell.outputs if output.output_type == "stream"):
        output.text = re.sub(r"[^\n]*\r", "", output.text)
        output.text = re.sub(r"(?m)^\S+\.py:\d+: (\w*Warning: .*\n)  .*\n", r"\1", output.text)
    cell.outputs = [output for output in cell.outputs if output.get("text", "kept").strip()]


def main(mode, *files):
    if mode == "check":
        os.environ["PRIORZOO_QUICK"] = "1"
    for path in map(Path, files or sorted(Path(__file__).parent.glob("*.ipynb"))):
        notebook = nbformat.read(path, as_version=4)
        options = {"timeout": 1800, "record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, resources={"metadata": {"path": path.parent}}, **options).execute()
        cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
        for cell in cells:
            tidy(cell)
        messages = [
            output.text for cell in cells for output in cell.outputs if output.get("name") == "stderr"
        ]
        if stray := [
            line
            for text in messages
            for line in text.splitlines()
            if not line.startswith(("ConvergenceWarning", "AnswerWarning", "ExtrapolationWarning"))
        ]:
            sys.exit(f"{path.name} printed stray warnings:\n" + "\n".join(stray))
        if mode == "refresh":
            nbformat.write(notebook, path)
        print(f"{path.name} ran.", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
