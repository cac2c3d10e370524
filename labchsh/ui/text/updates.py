"""What a procedure says of its bench file."""

from pathlib import Path

from labchsh.procedures.updates import Updating


def update_lines(result: Updating, bench_name: str, what: str) -> list[str]:
    """How to undo the update, or how to make one. Nobody is advised to enter simulated figures."""
    if result.backup:
        return [f"To undo that, copy {Path(result.backup).name} over {Path(bench_name).name}."]
    advice = "" if result.simulated else f" Enter {what} there, or run again with --update."
    return [f"{bench_name} is unchanged.{advice}"]
