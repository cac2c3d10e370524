"""The result of `labchsh analyze`, for a person."""

from labchsh.count_tables import ChshResult, TomographyResult
from labchsh.physics.chsh import LOCAL_BOUND
from labchsh.ui.text.budget import budget_line
from labchsh.ui.text.formats import columns, dial_headings, with_error, wrapped


def describe(result: ChshResult | TomographyResult) -> str:
    sheet = f", sheet {result.sheet!r}" if result.sheet else ""
    kind = "CHSH test" if isinstance(result, ChshResult) else "tomography"
    lines = ["SIMULATED COUNTS: not a measurement"] if result.simulated else []
    lines += [f"{result.file}{sheet}: {kind}, {result.rows} rows"]
    if read := [f"{role} = {name!r}" for role, name in result.columns.items() if role != name]:
        lines += [wrapped(f"Columns: {', '.join(read)}")]
    lines += [*map(wrapped, result.notes), ""]
    lines += _chsh(result) if isinstance(result, ChshResult) else _tomography(result)
    causes = result.causes if isinstance(result, ChshResult) else []
    if warnings := [warning for warning in result.warnings if warning not in causes]:
        lines += ["", *(wrapped(f"Warning: {warning}") for warning in warnings)]
    return "\n".join(lines)


def _chsh(result: ChshResult) -> list[str]:
    rows = [
        [
            term.alice,
            term.bob,
            *(f"{count:.10g}" if count % 1 == 0 else f"{count:.6g}" for count in term.counts),
            with_error(term.e, term.e_error),
            "+" if term.sign > 0 else "-",
        ]
        for term in result.correlations
    ]
    header = ["Alice", "Bob", "++", "+-", "-+", "--", "E", "sign"]
    lines = [columns([header, *rows], left=2, indent="  ")]
    error = result.s_total_error or result.s_error
    lines += ["", f"S = {with_error(result.s, error)}  (signs {result.sign_pattern})"]
    if result.causes:
        return [*lines, "INCONCLUSIVE", *map(wrapped, result.causes)]
    if result.budget:
        lines += [wrapped(budget_line(result.budget))]
    if result.p_value is None:
        return [*lines, "No verdict: it needs an error bar."]
    verdict = "Violation" if result.violated else "No violation shown"
    freedom = f"the best of {result.choices} choices" if result.choices > 1 else "repeated looks"
    paid = f", allowing for {freedom}" if result.alpha_share < 1 else ""
    allowed = f" + {result.allowance:.3f}" if result.allowance >= 0.0005 else ""
    return [
        *lines,
        f"{verdict}: p ≤ {result.p_value:.2g} for S ≤ 2{allowed}{paid} (alpha = {result.alpha:g}).",
        f"S is above {result.s_lower:.3f} with confidence 1 - alpha, assuming fair sampling"
        + ("." if result.budget else " and a steady source."),
    ]


def _tomography(result: TomographyResult) -> list[str]:
    nearest = max(result.fidelities, key=lambda name: result.fidelities[name])
    figures = [
        ["Best S", with_error(result.s_max, result.s_max_error)],
        ["Best S, linear analysers", f"{result.s_linear:.3f}"],
        ["Concurrence", with_error(result.concurrence, result.concurrence_error)],
        ["Purity", with_error(result.purity, result.purity_error)],
        [f"Fidelity to {nearest}", f"{result.fidelities[nearest]:.3f}"],
    ]
    basis = ["HH", "HV", "VH", "VV"]
    matrix = [
        [name, *(f"{complex(*pair):z.3f}".replace("j", "i") for pair in zip(re, im, strict=True))]
        for name, re, im in zip(basis, *result.density_matrix.values(), strict=True)
    ]
    headings = dial_headings(result.settings)
    dials = [
        [name, *("none" if deg is None else f"{deg:z.2f}°" for deg in map(angles.get, headings))]
        for name, angles in result.settings.items()
    ]
    orders = "; ".join(
        f"{arm.title()} {' then '.join(map(str.upper, order))}"
        for arm, order in result.plate_order.items()
    )
    outlook = (
        "This S is a prediction from the fitted state. Only a CHSH measurement shows a violation."
        if result.s_max > LOCAL_BOUND
        else "No settings give a violation with this state."
    )
    return [
        columns(figures, left=2, indent="  "),
        "",
        "Maximum-likelihood state:",
        columns([["", *basis], *matrix], left=1, indent="  "),
        "",
        f"Dial angles for S = {result.s_at_settings:.3f} ({orders}):",
        columns([["", *headings.values()], *dials], left=1, indent="  "),
        "",
        outlook,
    ]
