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
from tomlkit.items import InlineTable, Table

from labchsh.bench.loading import MAX_BENCH_BYTES
from labchsh.bench.problems import validated
from labchsh.errors import InputError
from labchsh.files.reading import decode, read_bytes
from labchsh.files.writing import replacing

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
        expected = tomllib.loads(decoded.text)
        for key, value in values.items():
            _set(expected, key, value)
        # Among dotted keys, a new table's header would capture the keys below it.
        drafts = (_edited(decoded.text, values, remarks, inline) for inline in (False, True))
        text = next((draft for draft in drafts if tomllib.loads(draft) == expected), None)
        if text is None:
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


def _edited(
    text: str, values: Mapping[Key, float], remarks: Mapping[Key, str], inline: bool
) -> str:
    document = tomlkit.parse(text)
    for key, value in values.items():
        _set(document, key, value, remarks.get(key, ""), inline)
    return tomlkit.dumps(document)


def _set(
    table: MutableMapping[str, Any], key: Key, value: float, remark: str = "", inline: bool = False
) -> None:
    """With `inline`, missing tables are added as inline ones."""
    is_new = False
    for depth, name in enumerate(key[:-1], 2):
        name = _as_spelt(table, name)
        if is_new := name not in table:
            if type(table) is dict:
                table[name] = {}
            else:
                table[name] = tomlkit.inline_table() if inline else tomlkit.table(depth < len(key))
        table = table[name]
        inline = inline or isinstance(table, InlineTable)
    name = _as_spelt(table, key[-1])
    table[name] = value
    if remark and not inline:
        trivia = table[name].trivia
        kept = _OUR_REMARK.sub("", trivia.comment)
        trivia.comment = f"{kept}  # {remark}".lstrip()
        trivia.comment_ws = trivia.comment_ws or "  "
    if is_new and isinstance(table, Table):
        table.add(tomlkit.nl())


def _as_spelt(table: Mapping[str, Any], name: str) -> str:
    return next((key for key in table if key.strip().lower() == name), name)
