import argparse

from labchsh.errors import StorageError
from labchsh.ui.cli import options

SUMMARY = "List the runs in a log"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_database(parser)
    options.add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.log.reader import list_runs
    from labchsh.ui.text.runs import runs_table

    results, problems = list_runs(arguments.db)
    if arguments.json:
        options.print_json([result.model_dump(mode="json") for result in results])
    else:
        print(runs_table(results) if results else f"{arguments.db} holds no CHSH run.")
    if problems:
        raise StorageError("\n".join(problems))
    return 0
