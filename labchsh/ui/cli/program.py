"""The labchsh command. Commands import their work late, so that --help is instant."""

import argparse
import importlib
import io
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from labchsh.errors import LabchshError, LabchshWarning, StoppedError, StorageError
from labchsh.ui.cli import commands
from labchsh.ui.cli.streams import abandon, say
from labchsh.version import __version__


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Redirected output on Windows is in a code page that lacks √ and ′.
            stream.reconfigure(errors="replace")
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if "execute" not in arguments:
        parser.print_help()
        return 0
    with warnings.catch_warnings():
        warnings.simplefilter("always", LabchshWarning)
        warnings.showwarning = _show_warning
        return _execute(arguments)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="labchsh",
        description="Find and verify a CHSH violation of an unknown two-photon state.",
        epilog="New here? Try: labchsh demo",
    )
    parser.add_argument("--version", action="version", version=f"labchsh {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for found in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{found.name}")
        subparser = subparsers.add_parser(
            found.name, help=command.SUMMARY, description=command.SUMMARY
        )
        command.add_arguments(subparser)
        subparser.set_defaults(execute=command.execute)
    return parser


def _execute(arguments: argparse.Namespace) -> int:
    code = 0
    try:
        code = int(arguments.execute(arguments))
        sys.stdout.flush()
    except LabchshError as error:
        say(f"labchsh: {error}")
        return error.exit_code
    except KeyboardInterrupt:
        say("labchsh: stopped by the operator.")
        return StoppedError.exit_code
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        abandon(sys.stdout)
    except OSError as error:
        say(f"labchsh: {error}. Check the free space and the permissions where output goes.")
        abandon(sys.stdout)
        return StorageError.exit_code
    return code


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}")
