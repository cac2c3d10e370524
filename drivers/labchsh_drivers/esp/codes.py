"""The error codes of an ESP."""

_GENERAL_ERRORS = {
    4: "emergency stop",
    6: "unknown command",
    7: "parameter out of range",
    8: "cable interlock",
    9: "no such axis",
}
_AXIS_ERRORS = {
    1: "parameter out of range",
    3: "following error",
    4: "positive limit switch",
    5: "negative limit switch",
    6: "positive software limit",
    7: "negative software limit",
    8: "no stage connected",
    10: "speed too high",
    11: "acceleration too high",
    13: "motor is off",
    20: "homing aborted",
}


def error_text(code: int) -> str:
    """The hundreds are the axis, if the error has one."""
    axis, number = divmod(code, 100)
    meaning = (_AXIS_ERRORS if axis else _GENERAL_ERRORS).get(number, "see the manual")
    return f"error {code}: {meaning}"
