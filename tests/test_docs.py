"""The manual's examples run, and its reference is complete."""

import inspect
import re
import shlex
import subprocess
import sys
import typing
from pathlib import Path

import pytest
from pydantic import BaseModel

import labchsh
from labchsh.ui.cli import build_parser

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\s*)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
MENTION = re.compile(r"`labchsh ([a-z]+)([^`]*)`")
FLAG = re.compile(r"--[a-z-]+")
LINK = re.compile(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)")


def read(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def commands(language, block):
    lines = block.replace("\\\n", " ").splitlines() if language in ("console", "sh") else []
    found = [re.match(r"(?:\$ )?labchsh (.*)", line) for line in lines]
    return [shlex.split(match[1], comments=True) for match in found if match]


def has_commands(text):
    return any(commands(language, block) for _, language, block in BLOCK.findall(text))


def each_page_where(condition):
    pages = [page for page in PAGES if condition(page.read_text("utf-8"))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each_page_where(has_commands)
def test_the_commands_work_as_written(page, cli):
    """Those in console blocks are run; those that need hardware or patience are only parsed."""
    for name, language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml" and (titled := re.match(r"# (\S+\.toml)\n", block)):
            name = titled[1]
        if name:
            Path(name).write_text(block, "utf-8")
        for arguments in commands(language, block):
            if language == "sh":
                assert build_parser().parse_args(arguments).execute
            else:
                outcome = cli(*arguments)
                assert outcome.code == 0, (arguments, outcome.err)


@each_page_where(MENTION.search)
def test_the_commands_and_flags_named_in_prose_exist(page, cli):
    for command, rest in set(MENTION.findall(page.read_text("utf-8"))):
        outcome = cli(command, "--help")
        assert outcome.code == 0, command
        assert {*FLAG.findall(rest)} <= {*FLAG.findall(outcome.out)}, (command, rest)


def test_the_python_examples_run(cli):
    cli("init")
    blocks = [
        block for _, language, block in BLOCK.findall(read("python.md")) if language == "python"
    ]
    done = subprocess.run([sys.executable, "-c", "\n".join(blocks)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "True" in done.stdout


@each_page_where(LINK.search)
def test_links_lead_somewhere(page):
    for target, anchor in LINK.findall(page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def keys_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return {*fields}.union(*(keys_in(field.annotation) for field in fields.values()))
    return set().union(*map(keys_in, typing.get_args(annotation)))


def test_the_bench_reference_has_every_key():
    """As code that is a key: alone, in a section's name, or before an equals sign."""
    page = read("bench.md")
    spans = re.findall(r"`([^`\n]+)`", BLOCK.sub("", page))
    toml = [block for _, language, block in BLOCK.findall(page) if language == "toml"]
    named = {*spans, *re.findall(r"(\w+) = ", " ".join([*spans, *toml]))}
    for span in spans:
        if re.fullmatch(r"\[[\w.]+\]", span):
            named.update(span.strip("[]").split("."))
    assert keys_in(labchsh.Bench) - named == set()


@pytest.mark.parametrize("name", sorted(set(labchsh.__all__) - {"__version__"}))
def test_the_python_reference_has_every_name_and_parameter(name):
    thing, page = getattr(labchsh, name), read("python.md")
    if inspect.isfunction(thing):
        (written,) = re.findall(rf"^\| `{name}\((.*?)\)`", page, re.MULTILINE)
        named = [word.partition("=")[0] for word in written.split(", ") if word != "*"]
        assert named == list(inspect.signature(thing).parameters)
    else:
        assert f"`{name}`" in page
