"""The child process of a LiveView."""

import sys
from pathlib import Path

from labchsh.ui.live.feed import Feed
from labchsh.ui.live.server import PageServer, open_in_browser
from labchsh.ui.live.view import FAREWELL_S


def main(database: str, *flags: str) -> None:
    with PageServer() as server:
        print(server.address, flush=True)
        if run_id := sys.stdin.readline():
            server.start(Feed(Path(database), int(run_id)))
            page_coming = "--browser" in flags and open_in_browser(server.address)
            sys.stdin.read()
            server.finish(FAREWELL_S, page_coming=page_coming)


if __name__ == "__main__":
    main(*sys.argv[1:])
