import argparse

from labchsh.errors import StorageError
from labchsh.ui.cli import options

SUMMARY = "List the runs in a log"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_database(parser)
    options.add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.log.opening import one_connection
    from labchsh.log.reader import list_runs
    from labchsh.ui.stored_procedures import findings_tables
    from labchsh.ui.text.runs import runs_table

    with one_connection(arguments.db):
        results, problems = list_runs(arguments.db)
        tables, unreadable = findings_tables(arguments.db)
    text = runs_table(results) if results else f"{arguments.db} holds no CHSH run."
    problems += unreadable
    # The tables are not in the JSON, where scripts expect results of runs alone.
    listed = [result.model_dump(mode="json", exclude={"blocks"}) for result in results]
    options.print_outcome(arguments, listed, "\n\n".join([text, *tables]))
    if problems:
        raise StorageError("\n".join(problems))
    return 0
