"""The states and error codes of an SMC100 or a CONEX."""

UNREFERENCED = range(0x0A, 0x12)
HOMING = (0x1E, 0x1F)
MOVING = (0x28, 0x46, 0x47)
READY = range(0x32, 0x39)
DISABLED = range(0x3C, 0x40)
MOTION_TIMEOUT = 0x20
"""An error bit of a CONEX-AGP. On the others it is the following error."""
_POSITIONER_ERRORS = (
    "the negative end of run",
    "the positive end of run",
    "the peak current limit",
    "the RMS current limit",
    "a short circuit",
    "a following error",
    "a homing timeout",
    "the wrong stage",
    "too low a voltage",
    "too much power",
)
COMMAND_ERRORS = {
    "A": "unknown command",
    "C": "parameter out of range",
    "D": "not allowed",
    "G": "beyond the limits",
    "H": "not referenced",
    "I": "in configuration",
    "L": "homing",
}


def positioner_errors(bits: int, *, is_piezo: bool) -> str | None:
    texts = {1 << bit: text for bit, text in enumerate(_POSITIONER_ERRORS)}
    if is_piezo:
        texts[MOTION_TIMEOUT] = "a motion time-out"
    return " and ".join(text for mask, text in texts.items() if bits & mask) or None
