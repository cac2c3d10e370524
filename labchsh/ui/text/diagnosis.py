"""What `labchsh diagnose` says to the operator."""

import json
from collections.abc import Iterable

from labchsh.procedures.diagnosis.result import Diagnosis, Figure
from labchsh.ui.text.formats import columns, counted, duration, printable, wrapped
from labchsh.ui.text.updates import update_lines

INSTRUCTIONS = (
    "The source must be on, the arms as for a run, and the room dark. Every stage turns, "
    "for some four minutes; by hand, much longer.\nCtrl+C stops it safely."
)


def describe(result: Diagnosis, bench_name: str = "") -> str:
    """With `bench_name`, it also says whether that file was changed."""
    heading = ["*** SIMULATED: this is not your table ***"] if result.simulated else []
    heading += [f"Diagnosis {result.run_id}: {_outcome(result)}"]
    if result.acquisitions:
        rate_hz = result.coincidence_rate_hz
        heading += [
            f"{counted(result.acquisitions, 'gate')}, {duration(result.elapsed_s)} of table time"
            + ("" if rate_hz is None else f", {rate_hz:.0f} coincidences a second")
        ]
    keys_by_message: dict[str, list[str]] = {}
    for problem in result.problems:
        keys_by_message.setdefault(problem.message, []).append(problem.key)
    paragraphs = [
        heading,
        [wrapped(printable(result.reason))] if result.reason else [],
        *([wrapped(f"PROBLEM at {', '.join(keys)}: {m}")] for m, keys in keys_by_message.items()),
        [wrapped(f"Warning: {printable(text)}") for text in result.warnings],
        _items("Ruled out:", result.ruled_out),
        _figures(result),
        _items("These counts cannot tell:", result.cannot_tell),
        _updates(result, bench_name),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def outcome(result: Diagnosis) -> str:
    """For the list of `labchsh runs`."""
    keys = ", ".join(dict.fromkeys(problem.key for problem in result.problems))
    return f"problem at {keys}" if keys else _outcome(result)


def _outcome(result: Diagnosis) -> str:
    if result.status != "completed":
        return result.status
    if result.problems:
        return counted(len({problem.message for problem in result.problems}), "problem")
    return "no problem found" if result.conclusive else "inconclusive, with no problem seen"


def _items(title: str, texts: Iterable[str]) -> list[str]:
    lines = [wrapped(f"- {text}") for text in texts]
    return lines and [title, *lines]


def _figures(result: Diagnosis) -> list[str]:
    rows = [[key, _between(figure)] for key, figure in result.figures.items()]
    rows += [
        [f"{arm.title()}'s efficiency, − over +", _between(ratio)]
        for arm, ratio in result.efficiency_ratios.items()
    ]
    title = 'Measured, with 99 % bounds ("below" means that it is not seen above the shot noise):'
    return [title, columns(rows, left=2, indent="  ")] if rows else []


def _between(figure: Figure) -> str:
    decimals = 3 if figure.upper < 0.2 else 2
    value, lower, upper = (f"{x:.{decimals}f}" for x in (figure.value, figure.lower, figure.upper))
    return f"{value} ({lower} to {upper})" if figure.lower else f"below {upper}"


def _updates(result: Diagnosis, bench_name: str) -> list[str]:
    lines = [f"  {key} = {json.dumps(value)}" for key, value in result.updates.items()]
    if not lines:
        return [f"Nothing is certain enough to write into {bench_name}."] if bench_name else []
    heading = f"{bench_name} now has:" if result.updated else "Certain enough for the bench file:"
    return [heading, *lines, *(update_lines(result, bench_name, "that") if bench_name else ())]
