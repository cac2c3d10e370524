import argparse
import sys
from functools import partial
from pathlib import Path

from labchsh.ui.cli import options

SUMMARY = "Make a dry run on a state from a real lab, and write its report"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_seed(parser)
    parser.add_argument(
        "--db",
        type=Path,
        default=Path("labchsh-demo", "demo.db"),
        metavar="FILE",
        help="the run log; the report goes beside it (default: %(default)s)",
    )
    options.add_json(parser)
    parser.set_defaults(live=False)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.bench.loading import load_bench
    from labchsh.bench.templates import templates
    from labchsh.log.reader import read_run
    from labchsh.physics.measured import LYNN_CREDIT
    from labchsh.running.start import run
    from labchsh.ui.cli.run_display import show_run
    from labchsh.ui.report import write_report

    bench, database = load_bench(templates()["demo"]), arguments.db
    result, code = show_run(partial(run, bench, simulate=True, seed=arguments.seed), arguments)
    if code == 0 and result.run_id:
        report = database.with_name(f"{database.stem}-run{result.run_id}.html")
        write_report(read_run(database, result.run_id), report)
        print(
            f"\n{LYNN_CREDIT}\nReport: {report}\nNext: `labchsh init` writes a bench file to edit.",
            file=sys.stderr if arguments.json else sys.stdout,
        )
    return code
