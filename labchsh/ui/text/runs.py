"""Results and runs as plain text."""

from collections.abc import Sequence
from datetime import datetime

from labchsh.physics.statistics import SMALLEST_P_VALUE
from labchsh.records import Event, Result, Verification

ASSUMPTIONS = (
    "The test assumes fair sampling: whether a pair is detected does not depend on the settings. "
    "It also assumes a source that is steady over the verification. It is not loophole-free."
)
NOT_SEPARABLE = (
    "This does not show that the state is separable: the settings may be poor, the pairs too few, "
    "or the state entangled without violating CHSH."
)


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"
    minutes, rest_s = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest_s} s"
    return "{} h {} min".format(*divmod(round(seconds / 60), 60))


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def local_time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s).strftime("%Y-%m-%d %H:%M")


def p_value(value: float) -> str:
    return f"p < {SMALLEST_P_VALUE:g}" if value < 1e3 * SMALLEST_P_VALUE else f"p = {value:.2g}"


def printable(text: str) -> str:
    """Users' text on one line, without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def result_text(result: Result) -> str:
    title = " ".join(filter(None, [f"Run {result.run_id or ''}".strip(), _quoted(result.name)]))
    lines = [f"*** {result.data_mark} ***"] if result.data_mark else []
    lines += [f"{title}: {result.status}, strategy {result.strategy}, seed {result.seed}"]
    if result.note:
        lines += [f"Note: {printable(result.note)}"]
    if result.verification:
        lines += ["", *_verdict_lines(result.verification)]
    else:
        lines += ["", f"No verdict yet. {result.reason}".strip()]
    if result.settings:
        heading = "Dial angles" if result.verification else "Best so far"
        lines += ["", f"  {heading:<12}{'QWP':>10}{'HWP':>10}"]
        for name, dials in result.settings.items():
            cells = "".join("-".rjust(10) if d is None else f"{d:9.2f}°" for d in dials.values())
            lines += [f"  {'Alice' if name[0] == 'a' else 'Bob':<6}{_primed(name):<6}{cells}"]
    search = result.search
    lines += [
        "",
        f"Search: {counted(search.iterations, 'iteration')}, "
        f"{counted(search.acquisitions, 'acquisition')}, "
        f"{search.pairs} pairs, {duration(search.elapsed_s)} ({duration(search.motion_s)} moving)",
    ]
    if result.verification:
        lines += [f"It ended because {result.reason}."]
    lines += [f"Table time in all: {duration(result.elapsed_s)}"]
    if result.fit:
        lines += [
            f"Fitted state (an estimate): best S {result.fit['s_max']:.3f}, concurrence "
            f"{result.fit['concurrence']:.3f}, purity {result.fit['purity']:.3f}"
        ]
    if result.truth:
        lines += [
            f"Simulated truth: S = {result.truth.s:.3f} at these angles, "
            f"{result.truth.s_max:.3f} at best"
        ]
    return "\n".join([*lines, *(f"Warning: {text}" for text in result.warnings)])


def event_line(event: Event) -> str:
    return f"[{duration(event.elapsed_s)}] {event.kind}: {printable(event.message)}"


def runs_table(results: Sequence[Result]) -> str:
    rows = [("run", "started", "status", "data", "strategy", "S", "verdict", "name and note")]
    for result in results:
        checked = result.verification
        rows.append(
            (
                str(result.run_id),
                local_time(result.started_unix_s),
                result.status,
                "SIMULATED" if result.data_mark else "measured",
                result.strategy,
                f"{checked.s:.3f} ± {checked.s_error:.3f}" if checked else "-",
                checked.verdict if checked else "-",
                printable(": ".join(filter(None, [result.name, result.note])))[:60],
            )
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    )


def _verdict_lines(checked: Verification) -> list[str]:
    lines = [
        f"S = {checked.s:.3f} ± {checked.s_error:.3f}: {checked.verdict.upper()}",
        f"S > {checked.s_lower:.3f} at alpha = {checked.alpha:g}; {p_value(checked.p_value)} "
        f"for S <= 2; {checked.pairs} fresh pairs",
        "Assumes fair sampling; not loophole-free." if checked.violated else NOT_SEPARABLE,
    ]
    if checked.s_accidentals_subtracted is not None:
        lines += [
            f"With accidentals subtracted (not used for the verdict): "
            f"S = {checked.s_accidentals_subtracted:.3f}"
        ]
    lines += ["", f"  {'Term':<12}{'++':>9}{'+-':>9}{'-+':>9}{'--':>9}{'E':>9}"]
    for term in checked.correlations:
        name = f"{'+' if term.sign > 0 else '-'}E({_primed(term.settings)})"
        counts = "".join(f" {count:8d}" for count in term.counts)
        lines += [f"  {name:<12}{counts}{term.e:9.4f} ± {term.e_error:.4f}"]
    return lines


def _primed(name: str) -> str:
    return name.replace("_prime", "'")


def _quoted(name: str) -> str:
    return f'"{printable(name)}"' if name else ""
