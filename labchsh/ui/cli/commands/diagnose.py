"""labchsh diagnose"""

import argparse
import contextlib
import sys

from labchsh.ui.cli import options

SUMMARY = "Turn every plate, count, and say what disagrees with the bench file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    options.add_simulate(parser)
    parser.add_argument("--update", action="store_true", help="write what is certain into BENCH")
    options.add_seed(parser)
    options.add_database(parser)
    options.add_json(parser)
    options.add_wire_log(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.bench.problems import require_live
    from labchsh.ui.diagnosing import diagnose
    from labchsh.ui.text.calibration import SweepProgress
    from labchsh.ui.text.diagnosis import INSTRUCTIONS, describe

    bench, result = options.bench_of(arguments), None
    if not arguments.simulate:
        require_live(bench)
        print(INSTRUCTIONS, file=sys.stderr)
    try:
        # A driver that prints must not spoil the JSON.
        with contextlib.closing(SweepProgress()) as bar, contextlib.redirect_stdout(sys.stderr):
            result = diagnose(
                bench,
                simulate=arguments.simulate,
                seed=arguments.seed,
                database=arguments.db,
                update=arguments.update,
                wire_log=arguments.wire_log,
                progress=bar,
            )
    except BaseException as error:
        result = getattr(error, "diagnosis", None)
        raise
    finally:
        if result:
            options.print_outcome(arguments, result, describe(result, str(arguments.bench)))
    return 0
