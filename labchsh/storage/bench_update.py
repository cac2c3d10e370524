"""Change keys of a bench file, and keep its comments, encoding and line endings."""

import copy
import os
import re
import shutil
import tomllib
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any, TypeAlias

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from labchsh.bench.loading import MAX_BENCH_BYTES
from labchsh.bench.problems import validated
from labchsh.errors import InputError
from labchsh.storage.files import replacing
from labchsh.textfiles import decode, read_bytes

Key: TypeAlias = tuple[str, ...]

_OUR_REMARK = re.compile(r"\s*# calibrated \d{4}-\d\d-\d\d.*")


def require_writable(path: Path) -> None:
    target = path.resolve()
    if not (os.access(target, os.W_OK) and os.access(target.parent, os.W_OK)):
        raise InputError(f"{path} or its folder is read-only. Allow writing, or drop --update.")


def update_bench(path: Path, values: Mapping[Key, float], remarks: Mapping[Key, str]) -> None:
    """The file is read afresh, and replaced only by a valid bench that differs in these keys.

    A remark begins "calibrated YYYY-MM-DD"; it follows the user's comment and replaces our last.
    """
    require_writable(path)
    target = path.resolve()  # a link stays a link
    content = read_bytes(target, MAX_BENCH_BYTES)
    decoded = decode(content, str(path))
    try:
        document, expected = tomlkit.parse(decoded.text), tomllib.loads(decoded.text)
        for key, value in values.items():
            _set(expected, key, value)
            _set(document, key, value, remarks.get(key, ""))
        text = tomlkit.dumps(document)
        if tomllib.loads(text) != expected:
            raise ValueError("other keys would change")
        encoded = text.replace("\n", "\r\n" if b"\r" in content else "\n").encode(decoded.encoding)
    except (TOMLKitError, ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} cannot be edited safely ({error}), and is unchanged. Enter the values by hand."
        ) from None
    validated(copy.deepcopy(expected), str(path))
    with replacing(target) as draft:
        with draft.open("wb") as file:
            file.write(encoded)
            file.flush()
            os.fsync(file.fileno())
        shutil.copymode(target, draft)


def _set(document: MutableMapping[str, Any], key: Key, value: float, remark: str = "") -> None:
    table, inline = document, False
    for depth, name in enumerate(key[:-1], 2):
        name = _as_spelt(table, name)
        if name not in table:
            if type(table) is dict:
                table[name] = {}
            else:
                table[name] = tomlkit.inline_table() if inline else tomlkit.table(depth < len(key))
        table = table[name]
        inline = isinstance(table, InlineTable)
    name = _as_spelt(table, key[-1])
    table[name] = value
    if remark and not inline:
        trivia = table[name].trivia
        kept = _OUR_REMARK.sub("", trivia.comment)
        trivia.comment = f"{kept}  # {remark}".lstrip()
        trivia.comment_ws = trivia.comment_ws or "  "


def _as_spelt(table: Mapping[str, Any], name: str) -> str:
    return next((key for key in table if key.strip().lower() == name), name)
