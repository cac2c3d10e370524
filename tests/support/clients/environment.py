"""The environment of the independent clients. Run this file to build it."""

import json
import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

REQUIREMENTS = Path(__file__).with_name("requirements.txt")
FOLDER = Path(__file__).resolve().parents[3] / ".venv-clients"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
_INSTALLED = FOLDER / "requirements.txt"


def is_built():
    return _INSTALLED.is_file() and _INSTALLED.read_bytes() == REQUIREMENTS.read_bytes()


def client_python():
    """The clients' interpreter. Without it the calling test is skipped, or in CI fails."""
    from tests.conftest import unavailable

    if not is_built():
        unavailable("the independent clients are not installed: python bootstrap.py test")
    return PYTHON


def run_client(script, *arguments, timeout_s=120):
    """Run a script (a Path, or source text) there. Returns its last line, read as JSON."""
    source = [script] if isinstance(script, Path) else ["-c", script]
    done = subprocess.run(
        [client_python(), "-I", *source, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout_s,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def build():
    if not is_built():
        venv.create(FOLDER, clear=True, symlinks=os.name != "nt")
        pip = [sys.executable, "-m", "pip", "--python", PYTHON, "install", "--quiet"]
        subprocess.run([*pip, "--no-deps", "--no-compile", "-r", REQUIREMENTS], check=True)
        _INSTALLED.write_bytes(REQUIREMENTS.read_bytes())
    # Borrowing the large libraries saves minutes. They come after the clients' own packages.
    own = sysconfig.get_path("purelib", "venv", {"base": FOLDER, "platbase": FOLDER})
    Path(own, "borrowed.pth").write_text(sysconfig.get_path("purelib") + "\n", encoding="utf-8")


if __name__ == "__main__":
    build()
