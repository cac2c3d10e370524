"""The figures of a count table's state, for the terminal and the report."""

from labchsh.count_tables import TomographyResult
from labchsh.physics.chsh import LOCAL_BOUND
from labchsh.ui.text.fit import with_interval


def state_rows(result: TomographyResult) -> list[list[str]]:
    """A name and a value for each figure, beginning with the best S."""
    nearest = max(result.fidelities, key=result.fidelities.__getitem__)
    figures = {
        "s_max": ("Best S", result.s_max),
        "s_linear": ("Best S, linear analysers", result.s_linear),
        "s_at_settings": ("S at the dial angles", result.s_at_settings),
        "concurrence": ("Concurrence", result.concurrence),
        "purity": ("Purity", result.purity),
        nearest: (f"Fidelity to {nearest}", result.fidelities[nearest]),
    }
    return [
        [name, with_interval(value, result.intervals.get(key))]
        for key, (name, value) in figures.items()
    ]


def state_heading(result: TomographyResult) -> str:
    error = result.density_matrix_error
    return "Fitted state" + (f", with errors of up to {error:.2g} in an entry" if error else "")


def outlook(result: TomographyResult) -> str:
    low, high = result.intervals.get("s_max", (result.s_max, result.s_max))
    if high <= LOCAL_BOUND:
        finding = "No settings give a violation with this state."
    elif low <= LOCAL_BOUND:
        finding = "These counts leave open whether any settings give a violation."
    else:
        finding = "This S is only a prediction. It takes a CHSH measurement to show a violation."
    return f"The intervals are at 95 %. {finding}" if result.intervals else finding
