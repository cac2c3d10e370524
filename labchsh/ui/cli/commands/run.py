import argparse

from labchsh.ui.cli import options

SUMMARY = "Search for the best settings, then verify S on fresh counts"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    options.add_simulate(parser)
    options.add_seed(parser)
    options.add_database(parser)
    options.add_json(parser)
    parser.add_argument("--note", default="", metavar="TEXT", help="stored with the run")
    options.add_live(parser)
    options.add_wire_log(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.bench.loading import load_bench
    from labchsh.running.start import run
    from labchsh.ui.cli.run_display import show_run
    from labchsh.ui.text.commands import command

    bench = load_bench(arguments.bench)
    result, code = show_run(
        lambda observers: run(
            bench,
            simulate=arguments.simulate,
            seed=arguments.seed,
            database=arguments.db,
            note=arguments.note,
            wire_log=arguments.wire_log,
            observers=observers,
        ),
        arguments.db,
        arguments.json,
        arguments.live,
    )
    if code == 0 and not arguments.json:
        print(f"\nFor a report: {command('report', result.run_id, arguments.db)}")
    return code
