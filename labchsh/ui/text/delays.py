"""What `labchsh delays` says to the operator."""

from labchsh.procedures.delays.result import ChannelPair, Delays
from labchsh.ui.text.formats import columns, counted, duration, wrapped
from labchsh.ui.text.updates import update_lines


def describe(result: Delays, bench_name: str = "") -> str:
    lines = ["*** SIMULATED: these are not your cables' delays ***"] if result.simulated else []
    lines.append(
        f"Delay search {result.run_id}: {result.status}, {counted(result.acquisitions, 'gate')}, "
        f"{duration(result.elapsed_s)} of table time"
    )
    if result.channel_pairs:
        rows = [["detectors", "Bob later by (ns)", "width (ns)", "pairs"]]
        lines += ["", columns([*rows, *map(_row, result.channel_pairs)], left=1, indent="  "), ""]
    if result.reason and not bench_name:  # the command says it as its error
        lines.append(wrapped(result.reason))
    if result.delays_ns is not None:
        lines += _settings(result, bench_name)
    lines += [wrapped(f"Warning: {warning}") for warning in result.warnings]
    if result.plot:
        lines.append(f"The histograms are in {result.plot}.")
    return "\n".join(lines).rstrip()


def outcome(result: Delays) -> str:
    return result.status if result.delays_ns is None else f"{result.delays_ns} ns"


def _row(pair: ChannelPair) -> list[str]:
    name, peak = f"{pair.alice}, {pair.bob}", pair.peak
    if peak is None:
        return [name, "no peak"]
    return [name, f"{peak.delay_ns:z.2f}", f"{peak.width_ns:.2f}", str(peak.pairs)]


def _settings(result: Delays, bench_name: str) -> list[str]:
    keys = {key.removeprefix("counter."): value for key, value in result.updates.items()}
    keys = keys or {"delays_ns": result.delays_ns, "window_ns": result.window_ns}
    lines = [f"Written to [counter] in {bench_name}:" if result.updated else "For [counter]:"]
    lines += [f"  {key} = {value}" for key, value in keys.items()]
    window = (
        "that window" if "window_ns" in keys else f"the window, which stays {result.window_ns:g} ns"
    )
    accidentals = f"Accidentals are {result.accidental_share:.2%} of the coincidences in {window}."
    if bench_name and result.updates:
        lines += update_lines(result, bench_name, "that")
    return [*lines, accidentals]
