"""A log of many runs, in far less time than it would take to make them."""

import sqlite3
from contextlib import closing

import labchsh
from tests.support.benches import bench
from tests.support.observers import stopped_run


def long_log(database, runs):
    """The first run is stopped. All others are copies of one that is completed."""
    stopped_run(bench(iterations=1), database, 5)
    labchsh.run(bench(iterations=1), simulate=True, seed=1, database=database)
    with closing(sqlite3.connect(database)) as log, log:
        log.row_factory = sqlite3.Row
        run = dict(log.execute("SELECT * FROM runs WHERE run_id = 2").fetchone())
        rows = run["result_table_name"]
        (schema,) = log.execute("SELECT sql FROM sqlite_master WHERE name = ?", (rows,)).fetchone()
        for run_id in range(3, runs + 1):
            table = f"results-1-{run_id}"
            run |= {"run_id": run_id, "result_table_name": table, "result_counter": run_id}
            log.execute(f"INSERT INTO runs VALUES ({', '.join('?' * len(run))})", [*run.values()])
            log.execute(schema.replace(rows, table))
            log.execute(f'INSERT INTO "{table}" SELECT * FROM "{rows}"')
        log.execute("UPDATE experiments SET run_counter = ?", (runs,))
