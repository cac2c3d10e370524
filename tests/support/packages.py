"""A lab's own package, laid out as pip would install it."""

import contextlib
import re
import sys
from pathlib import Path

import pytest

from labchsh.bench.plugins import installed

DOCS = Path(__file__).resolve().parents[2] / "docs"


def example(page, first_line):
    """The block of a manual page that begins with this line."""
    text = (DOCS / page).read_text("utf-8")
    return re.search(rf"```\w+\n({re.escape(first_line)}\n.*?)```", text, re.DOTALL)[1]


@contextlib.contextmanager
def package(folder, entry_points, modules=None):
    """`entry_points` are by group and name, and `modules` have their source by name."""
    (record := folder / "lab_package-1.0.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-package\nVersion: 1.0\n")
    lines = []
    for group, points in entry_points.items():
        lines += [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (record / "entry_points.txt").write_text("\n".join(lines))
    for name, source in (modules or {}).items():
        (folder / f"{name}.py").write_text(source, "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        installed.cache_clear()
        yield
    installed.cache_clear()
    for name in modules or ():
        sys.modules.pop(name, None)
