"""The manual's examples run as they are printed.

The `python` blocks of a page run as one script. A block whose first line is `# NAME.py` or
`# NAME.toml` is saved under that name instead. In `sh` blocks, each `banachvi` command runs.
"""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import banachvi as bvi
from banachvi.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:py|toml))\n")
COMMAND = re.compile(r"^(?:mpiexec -n \d+ )?banachvi (.*)", re.MULTILINE)


def examples(page):
    files, script, commands = {}, [], []
    for language, text in BLOCK.findall(page.read_text()):
        if name := FILE_NAME.match(text):
            files[name[1]] = text
        elif language == "python":
            script.append(text)
        elif language == "sh":
            commands += COMMAND.findall(text.replace("\\\n", " "))
    return files, script, commands


PAGES = [p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if any(examples(p))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    files, script, commands = examples(page)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("meshes").symlink_to(ROOT / "meshes")
    for name, text in {**files, "page.py": "\n".join(script)}.items():
        Path(name).write_text(text)
    runpy.run_path("page.py", run_name="__main__")
    for command in commands:
        assert main(shlex.split(command, comments=True)) == 0, command


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text()))
    assert linked == {page.name for page in ROOT.glob("docs/*.md")} - {"index.md"}


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    for module in (bvi, bvi.methods, bvi.catalog):
        for name in module.__all__ if module is bvi.catalog else dir(module):
            assert re.search(rf"{module.__name__}\.{name}\b", reference), name
