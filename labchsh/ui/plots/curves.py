"""S against the iteration, and the rates against time."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from labchsh.physics.chsh import LOCAL_BOUND, QUANTUM_BOUND
from labchsh.records import Result
from labchsh.ui.run_view.convergence import Convergence
from labchsh.ui.run_view.markup import with_error
from labchsh.ui.run_view.rates import Rates, Trace

# Okabe and Ito's colours; shapes and dashes say the same again, for a black and white printer.
BLUE, VERMILION, GREEN, AMBER = "#0072B2", "#D55E00", "#009E73", "#E69F00"
WIDTH_IN = 8.0
_FEW_POINTS = 30


def convergence_figure(search: Convergence, result: Result) -> Figure:
    figure = Figure(figsize=(WIDTH_IN, 2.8))
    axes = figure.subplots()
    for bound, name in ((LOCAL_BOUND, "2, local bound"), (QUANTUM_BOUND, "2√2, quantum")):
        axes.axhline(bound, color="0.15", linewidth=0.8, zorder=1)
        axes.text(1.005, bound, name, transform=axes.get_yaxis_transform(), va="center", size=8)
    if len(search.s):
        _draw_estimates(axes, search)
    for look in search.looks:
        violated = look.decides and result.verification and result.verification.violated
        colour = GREEN if violated else "black"
        axes.errorbar(
            look.iteration,
            look.s,
            look.s_error,
            fmt="D",
            color="black",
            markerfacecolor=colour if look.decides else "white",
            markersize=7 if look.decides else 5,
            linewidth=1,
            zorder=4,
            label=f"verified: S = {with_error(look.s, look.s_error)}"
            if look.decides
            else "earlier verification",
        )
    last = max(search.last_iteration, 1)
    low, high = axes.get_ylim()
    axes.set(xlabel="iteration", ylabel="S", xlim=(-0.02 * last, 1.03 * last))
    axes.set_ylim(max(min(low, 1.8), -4.2), min(max(high, 3.0), 4.2))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.grid(axis="y", alpha=0.2)
    _legend(figure)
    return figure


def rates_figure(rates: Rates) -> Figure:
    with_singles = rates.singles_top is not None
    figure = Figure(figsize=(WIDTH_IN, 3.6 if with_singles else 2.4))
    panels = figure.subplots(1 + with_singles, sharex=True, squeeze=False)[:, 0]
    _draw_trace(panels[0], rates, rates.pairs, rates.pairs_top, "0.15", "-", None)
    panels[0].set_ylabel("coincidences / s")
    if rates.singles_top is not None:
        _draw_trace(panels[1], rates, rates.alice, rates.singles_top, BLUE, "-", "Alice")
        _draw_trace(panels[1], rates, rates.bob, rates.singles_top, VERMILION, "--", "Bob")
        panels[1].set_ylabel("singles / s")
    for axes in panels:
        _draw_events(axes, rates)
        axes.grid(axis="y", alpha=0.2)
        if axes.get_ylim()[1] >= 10_000:
            axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    pooled = f"; {rates.gates_per_point} gates a point" * (rates.gates_per_point > 1)
    panels[-1].set(xlabel=f"table time ({rates.unit}){pooled}", xlim=(rates.start, rates.end))
    figure.align_ylabels()
    _legend(figure)
    return figure


def _draw_estimates(axes: Axes, search: Convergence) -> None:
    label = "search estimate, not verified"
    label += f" (one in {search.stride} drawn)" * (search.stride > 1)
    x, s, error = search.iteration, search.s, search.s_error
    if len(s) < _FEW_POINTS:
        axes.errorbar(x, s, error, fmt=".--", color="0.45", linewidth=1, label=label)
    else:
        axes.fill_between(x, s - error, s + error, color="0.5", alpha=0.22, linewidth=0)
        axes.plot(x, s, "--", color="0.4", linewidth=1.1, label=label)


def _draw_trace(
    axes: Axes, rates: Rates, trace: Trace, top: float, colour: str, dashes: str, name: str | None
) -> None:
    time = rates.time
    axes.fill_between(time, trace.low, trace.high, color=colour, alpha=0.18, linewidth=0)
    # The dots show a good gate that stands alone between discarded ones.
    size = 4 if len(time) < _FEW_POINTS else 1
    axes.plot(time, trace.mean, f".{dashes}", color=colour, lw=0.9, markersize=size, label=name)
    for chosen, marker, label in (
        (trace.discarded <= top, "x", "discarded"),
        (trace.discarded > top, "^", "discarded, off scale"),
    ):
        if chosen.any():
            values = np.minimum(trace.discarded[chosen], top)
            axes.plot(time[chosen], values, marker, color=colour, ms=4, clip_on=False, label=label)
    axes.set_ylim(0, top)


def _draw_events(axes: Axes, rates: Rates) -> None:
    full_height = axes.get_xaxis_transform()
    for spans, colour, alpha, hatch, label in (
        (rates.verifications, GREEN, 0.13, None, "verification"),
        (rates.holds, AMBER, 0.35, "////", "hold"),
    ):
        if spans:
            axes.broken_barh(
                [(start, end - start) for start, end in spans],
                (0, 1),
                transform=full_height,
                color=colour,
                alpha=alpha,
                hatch=hatch,
                linewidth=0.6,
                label=label,
            )
    for times, colour, dashes, label in (
        (rates.faults, VERMILION, "-", "instrument fault"),
        (rates.resumes, "0.2", ":", "resumed"),
    ):
        if times:
            axes.vlines(times, 0, 1, colour, ls=dashes, lw=1, label=label, transform=full_height)


def _legend(figure: Figure) -> None:
    """One entry for each label, above the axes, where it can cover no data."""
    entries: dict[str, Artist] = {}
    for axes in reversed(figure.axes):
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        entries = {name: entries[name] for name in ("Alice", "Bob") if name in entries} | entries
        columns = len(entries) if len(entries) <= 6 else 4
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
