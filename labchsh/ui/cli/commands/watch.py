import argparse

from labchsh.errors import InputError
from labchsh.ui.cli import options

SUMMARY = "Follow a run in a browser, from another terminal"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_id", type=int, nargs="?", metavar="RUN_ID", help="default: the latest")
    options.add_database(parser)
    parser.add_argument("--port", type=_port, default=0, metavar="N", help="default: a free one")
    parser.add_argument("--no-browser", action="store_true", help="only print the page's address")


def execute(arguments: argparse.Namespace) -> int:
    import contextlib
    import time

    from labchsh.log.reader import read_run, run_ids
    from labchsh.ui.live.feed import Feed
    from labchsh.ui.live.server import PageServer, open_in_browser

    database, run_id = arguments.db, arguments.run_id
    if run_id is None:
        if not (known := run_ids(database)):
            raise InputError(f"{database} holds no CHSH run yet. Start one, or name another --db.")
        run_id = known[-1]
    result = read_run(database, run_id, after=2**62).result
    with PageServer(arguments.port) as server:
        server.start(Feed(database, run_id))
        # Ctrl+C is how this command is meant to end.
        with contextlib.suppress(KeyboardInterrupt):
            print(
                f"{'SIMULATED ' * bool(result.data_mark)}Run {run_id} ({result.status}): "
                f"{server.address}\nCtrl+C ends the page's updates, and never the run.",
                flush=True,
            )
            if not arguments.no_browser:
                open_in_browser(server.address)
            while True:
                time.sleep(1)
        server.finish(wait_s=1)
    return 0


def _port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 6 and int(text) < 2**16):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port, from 0 to 65535")
    return int(text)
