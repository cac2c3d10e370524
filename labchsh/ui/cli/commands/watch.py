import argparse
import contextlib
import time

from labchsh.ui.cli import options
from labchsh.ui.cli.numbers import whole_number_within

SUMMARY = "Follow a run in a browser, from another terminal"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run(parser, "the one that is running, or else the latest measured one")
    port = whole_number_within(0, 65535, "a port")
    parser.add_argument(
        "--port",
        type=port,
        default=0,
        metavar="N",
        help="the port to serve the page on (default: a free one)",
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the page's address")


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.log.latest import run_to_follow
    from labchsh.log.reader import peek_result
    from labchsh.ui.live.feed import Feed
    from labchsh.ui.live.server import PageServer, open_in_browser

    database = arguments.db
    run_id = run_to_follow(database) if arguments.run_id is None else arguments.run_id
    result = peek_result(database, run_id)
    mark = "SIMULATED " if result.data_mark else ""
    with PageServer(arguments.port) as server:
        server.start(Feed(database, run_id))
        # Ctrl+C is how this command is meant to end.
        with contextlib.suppress(KeyboardInterrupt):
            print(
                f"{mark}Run {run_id} ({result.status}): "
                f"{server.address}\nCtrl+C ends the page's updates, and never the run.",
                flush=True,
            )
            if not arguments.no_browser:
                open_in_browser(server.address)
            while True:
                time.sleep(1)
        server.finish(wait_s=1)
    return 0
