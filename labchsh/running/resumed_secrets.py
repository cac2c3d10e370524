"""What the log has withheld of a run's bench, found again for its resume."""

import contextlib
import copy
from collections.abc import Iterator, Mapping
from typing import Any

from labchsh.bench.loading import load_bench
from labchsh.bench.overrides import normalised, with_overrides
from labchsh.bench.schema import Bench
from labchsh.bench.withholding import WITHHELD, Secrets
from labchsh.errors import InputError
from labchsh.log.format import RunHeader
from labchsh.log.withheld import value_at, whole_keys


def fill_in(
    header: RunHeader, guid: str | None, named: Bench | None, overrides: Mapping[str, Any]
) -> None:
    """From `overrides`, this process's memory, the named bench, or else the run's file."""
    keys = header.resumed_bench or header.bench
    if not (gaps := list(_gaps(keys))):
        return
    sources = [
        with_overrides(keys, normalised(overrides)),
        whole_keys.get(guid or ""),
        named.model_dump() if named else _file_keys(header),
        header.bench,  # which an earlier release stored whole
    ]
    shown = [Secrets().in_keys(source) for source in sources]
    for section, key, dotted in gaps:
        for source, its_shown in zip(sources, shown, strict=True):
            value = value_at(source, dotted)
            # A command that differs in more than its password is a change, and is judged as one.
            is_same = section[key] in (WITHHELD, value_at(its_shown, dotted))
            if is_same and value is not None and not _has_gap(value):
                section[key] = value
                break
    for key, value in header.overrides.items():
        if _has_gap(value):
            header.overrides[key] = copy.deepcopy(value_at(keys, key))


def require_whole(keys: Mapping[str, Any]) -> None:
    if missing := [dotted for _, _, dotted in _gaps(keys) if dotted != "name"]:
        raise InputError(
            f"The log does not hold {', '.join(missing)}, since it keeps nothing that may be a "
            f"password. Resume with --bench FILE, or with --set {missing[0]}=… (in Python, with "
            "bench or overrides)."
        )


def _file_keys(header: RunHeader) -> dict[str, Any]:
    """A value that was set beside the file is not the file's, and so stays withheld."""
    whole = {key: value for key, value in header.overrides.items() if not _has_gap(value)}
    with contextlib.suppress(InputError):
        if header.bench_path:
            keys = load_bench(header.bench_path, whole).model_dump()
            return with_overrides(keys, header.overrides)
    return {}


def _gaps(section: Any, above: str = "") -> Iterator[tuple[Any, str, str]]:
    """Each key with something withheld: its section, its name, and its dotted name."""
    for key, value in section.items():
        dotted = f"{above}{key}".strip().lower()
        if isinstance(value, dict):
            yield from _gaps(value, f"{dotted}.")
        elif _has_gap(value):
            yield section, key, dotted


def _has_gap(value: Any) -> bool:
    return WITHHELD in repr(value)
