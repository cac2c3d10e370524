import argparse
from typing import TYPE_CHECKING

from labchsh.errors import InputError, InstrumentError
from labchsh.ui.cli import options
from labchsh.ui.cli.streams import stdout_kept_clean

if TYPE_CHECKING:
    from labchsh.instruments.inspection import Finding

SUMMARY = "Connect to every device of a bench and report all problems, moving nothing"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    options.add_json(parser)
    options.add_wire_log(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.bench.driver_protocols import DriverContext
    from labchsh.bench.messages import listing
    from labchsh.instruments.inspection import inspect_bench
    from labchsh.instruments.stand_ins import unfit_for_real_devices

    try:
        bench = options.bench_of(arguments)
        with stdout_kept_clean():
            findings = inspect_bench(bench, DriverContext(wire_log=arguments.wire_log))
    except InputError as error:
        if arguments.json:
            options.print_json({"ok": False, "problems": [str(error)], "devices": []})
        raise
    bench_problems = [line for finding in findings for line in finding.bench_problems]
    simulated = any(finding.emulated for finding in findings)
    if not simulated and all(map(_is_sound, findings)) and (unfit := unfit_for_real_devices(bench)):
        bench_problems.append(unfit)
    problems = [*bench_problems, *(finding.fault for finding in findings if finding.fault)]
    devices = [
        {"key": f.key, "driver": f.driver, "ok": _is_sound(f), "identity": f.identity}
        for f in findings
    ]
    width = max(len(finding.key) for finding in findings) + 1
    document = {
        "ok": not problems,
        "problems": problems,
        "devices": devices,
        "simulated": simulated,
    }
    options.print_outcome(arguments, document, "\n".join(_row(f, width) for f in findings))
    if problems:
        kind = InputError if bench_problems else InstrumentError
        raise kind(listing(str(arguments.bench), problems))
    if not arguments.json:
        mark = " Their counts are SIMULATED." if simulated else ""
        print(f"All {len(findings)} devices answer. Nothing was moved.{mark}")
    return 0


def _is_sound(finding: "Finding") -> bool:
    return not (finding.fault or finding.bench_problems)


def _row(finding: "Finding", width: int) -> str:
    identity = finding.identity or {}
    name = " ".join(filter(None, (identity.get("vendor"), identity.get("model"))))
    details = [f"{key} {identity[key]}" for key in ("serial", "firmware") if identity.get(key)]
    state = "ok" if _is_sound(finding) else "PROBLEM"
    described = ", ".join(filter(None, (name, *details)))
    return f"{finding.key:<{width}} {finding.driver or '-':<9} {state:<8} {described}".rstrip()
