"""The manual's examples run, and its reference is complete."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import BaseModel

import labchsh
from labchsh.bench import device_keys as devices
from labchsh.bench import run_keys, simulation_keys
from labchsh.log.columns import COLUMNS
from labchsh.ui.cli import build_parser

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\s*)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if found := re.match(r"(?:\$ )?labchsh (.*)", line):
            yield shlex.split(found[1], comments=True)


@each_page
def test_the_commands_work_as_written(page, cli):
    """Those in console blocks are run; those that need hardware or patience are only parsed."""
    for name, language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml" and (titled := re.match(r"# (\S+\.toml)\n", block)):
            name = titled[1]
        if name:
            Path(name).write_text(block, "utf-8")
        for arguments in commands(block) if language in ("console", "sh") else ():
            if language == "sh":
                assert build_parser().parse_args(arguments).execute
            else:
                outcome = cli(*arguments)
                assert outcome.code == 0, (arguments, outcome.err)


def test_the_python_examples_run(cli):
    cli("init")
    blocks = [
        block for _, language, block in BLOCK.findall(read("python.md")) if language == "python"
    ]
    done = subprocess.run([sys.executable, "-c", "\n".join(blocks)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "True" in done.stdout


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_references_name_every_key_column_and_function():
    models = [
        model
        for module in (devices, run_keys, simulation_keys)
        for model in vars(module).values()
        if isinstance(model, type) and issubclass(model, BaseModel)
        if model.__module__ == module.__name__
    ]
    keys = {key for model in (labchsh.Bench, *models) for key in model.model_fields}
    columns = {re.sub(r"^(alice|bob)_(qwp|hwp)_", "", name) for name in COLUMNS}
    for page, names in [
        ("bench.md", keys),
        ("log.md", columns),
        ("python.md", set(labchsh.__all__) - {"__version__"}),
    ]:
        assert [name for name in names if not re.search(rf"(?<![a-z]){name}\b", read(page))] == []
