"""A stored run as an xarray dataset, a netCDF file or a CSV table."""

import csv
import io
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labchsh.files.writing import replacing
from labchsh.log.columns import INDEX, TOLERANCES, to_row
from labchsh.log.reader import StoredRun

if TYPE_CHECKING:
    import xarray


def to_dataset(run: StoredRun) -> "xarray.Dataset":
    import numpy as np
    import xarray

    columns = run.header.columns
    rows = [to_row(acquisition, columns) for acquisition in run.acquisitions]
    variables = {
        name: (
            INDEX,
            np.array([row[name] for row in rows], dtype=object if column.is_text else None),
            {"long_name": column.label} | ({"units": column.unit} if column.unit else {}),
        )
        for name, column in columns.items()
    }
    # netCDF attributes hold only numbers and text.
    attributes = _run_columns(run) | {
        "format_version": run.format_version,
        "result": run.result.model_dump_json(),
        "header": run.header.model_dump_json(),
        "events": json.dumps([event.model_dump() for event in run.events]),
        "snapshot": json.dumps(run.snapshot),
    }
    printable = {
        k: v.replace("\0", " ") if isinstance(v, str) else v for k, v in attributes.items()
    }
    return xarray.Dataset(variables, attrs=printable)


def write_netcdf(run: StoredRun, path: Path) -> None:
    content = io.BytesIO()  # HDF5 can crash the process when a disk fills up under it
    to_dataset(run).to_netcdf(content, engine="h5netcdf")
    with replacing(path) as draft:
        draft.write_bytes(content.getvalue())


def write_csv(run: StoredRun, path: Path) -> None:
    """Every row names its run, so that no cutting can lose the simulated mark."""
    columns, about = run.header.columns, _run_columns(run)
    # The byte-order mark makes Excel read it as UTF-8.
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow([*columns, *about])
        for acquisition in run.acquisitions:
            writer.writerow(map(_cell, (*to_row(acquisition, columns).values(), *about.values())))


def _run_columns(run: StoredRun) -> dict[str, Any]:
    result, keys = run.result, run.header.bench["run"]
    checked, budget = result.verification, [math.nan] * (1 + len(TOLERANCES))
    if checked and (assumed := checked.tolerances):
        budget = [checked.rounds_share, *assumed.scatter_rad, *assumed.swap_rad, assumed.rate_noise]
    return {
        "run_id": result.run_id,
        "guid": result.guid,
        "status": result.status,
        "simulated": int(result.simulated or result.emulated),
        "alpha": keys["alpha"],
        "alpha_share": checked.alpha_share if checked else math.nan,
        "name": result.name,
        "note": result.note,
        **dict(zip(("rounds_share", *TOLERANCES), budget, strict=True)),
    }


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value
