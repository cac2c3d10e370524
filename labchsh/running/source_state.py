"""The density matrix that a bench's [simulation] names."""

import io
from pathlib import Path

import numpy as np

from labchsh.bench.schema import Bench
from labchsh.bench.simulation_keys import StateForm
from labchsh.errors import InputError
from labchsh.files.reading import read_bytes
from labchsh.physics import states
from labchsh.physics.measured import LYNN_STATE
from labchsh.physics.qubits import Complexes

_MAX_MATRIX_BYTES = 2**20


def source_state(bench: Bench, rng: np.random.Generator) -> Complexes:
    """Reads the file that the state names, if any; random states are drawn from `rng`."""
    state = bench.simulation.state
    if isinstance(state, StateForm):
        try:
            return _from_form(state, bench.folder, rng)
        except InputError as error:
            raise InputError(f"simulation.state: {error}") from None
    if state == "haar":
        return states.haar_state(rng)
    if state == "lynn":
        return states.physical_state(LYNN_STATE)
    return states.bell_state("psi-" if state == "singlet" else state)


def _from_form(form: StateForm, folder: Path, rng: np.random.Generator) -> Complexes:
    if form.werner is not None:
        return states.werner_state(form.werner)
    if form.schmidt is not None:
        return states.schmidt_state(form.schmidt)
    if form.concurrence is not None:
        return states.state_with_concurrence(form.concurrence, rng)
    if form.counts is not None:
        from labchsh.count_tables import state_from_counts  # loads the spreadsheet readers

        return state_from_counts(folder / form.counts)
    try:
        if form.matrix is not None:
            return states.physical_state(
                np.array(form.matrix.real) + 1j * np.array(form.matrix.imag)
            )
        return states.physical_state(_load_npy(folder / str(form.density_matrix)))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"not a density matrix: {error}. Give a 4×4 matrix in the basis HH, HV, VH, VV."
        ) from None


def _load_npy(path: Path) -> Complexes:
    content = read_bytes(path, _MAX_MATRIX_BYTES)
    try:
        return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError):
        raise InputError(f"{path} is not a numeric .npy file. Write it with numpy.save.") from None
