"""Errors that reach the user. Each message names the cause and the next step."""


class LabchshError(Exception):
    """Base of every error that the command line shows without a traceback."""

    exit_code = 3
    run_id: int | None = None
    """The stored run that this error ended, if there is one to resume."""


class InputError(LabchshError):
    """A file, option or argument cannot be used as given."""

    exit_code = 2


class InstrumentError(LabchshError):
    """A stage or counter failed, or answered something that cannot be trusted."""


class SourceError(LabchshError):
    """The count rates say that the source or a detector is out of order."""


class StorageError(LabchshError):
    """The run log cannot be read or written."""


class StoppedError(LabchshError):
    """The operator asked for a stop."""

    exit_code = 130


class LabchshWarning(UserWarning):
    """Something the user should know, that does not stop the work."""
