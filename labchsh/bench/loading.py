"""Read a bench file."""

import os
import re
import tomllib
import warnings
from pathlib import Path

from labchsh.bench.problems import validated
from labchsh.bench.schema import Bench
from labchsh.errors import InputError, LabchshWarning
from labchsh.files.reading import read_text

MAX_BENCH_BYTES = 2**20

_SYNTAX_HINTS = (
    (
        r"^[^#\"']*[\xa0\u2009\u200b\u202f]",
        "It has a special space from a web page. Type it again.",
    ),
    (r"^```", "Remove the ``` lines that came with the copied text."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point, not a comma."),
    (r"[“”‘’„]", 'Use straight quotes (").'),
    (r'"[^"]*\\', "Put a Windows path in single quotes, or write it with forward slashes."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[A-Za-z/]", 'Put text in quotes, as in port = "COM3".'),
)


def load_bench(path: str | os.PathLike[str]) -> Bench:
    """Read and check a bench file. An InputError lists all its problems by key."""
    file = Path(path)
    decoded = read_text(file, MAX_BENCH_BYTES)
    try:
        document = tomllib.loads(decoded.text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file} is not valid TOML: {_explain(error, decoded.text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{file} holds a value too large to read. Is it a bench file?") from None
    if decoded.guessed and not str(document).isascii():
        warnings.warn(
            f"{file} is not Unicode, and was read as {decoded.encoding}. If names or paths look "
            "wrong, save it as UTF-8.",
            LabchshWarning,
            stacklevel=2,
        )
    bench = validated(document, str(file))
    bench.remember_source(decoded.text, file.absolute())
    return bench


def _explain(error: tomllib.TOMLDecodeError, text: str) -> str:
    place = re.search(r"line (\d+)", str(error))
    lines = text.rstrip("\n").split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip(" \t")
    hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), None)
    return f"{error}\n  {line:.120}\n{hint or 'Correct that line.'}"
