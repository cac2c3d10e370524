"""labchsh monitor"""

import argparse
import contextlib
import itertools
import sys
import time

from labchsh.errors import InputError, StoppedError
from labchsh.ui.cli import options
from labchsh.ui.cli.numbers import whole_number_within

SUMMARY = "Show live rates and visibilities, for alignment"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    plates = parser.add_mutually_exclusive_group()
    plates.add_argument(
        "--bases",
        type=_bases,
        default=["HV", "DA"],
        metavar="LIST",
        help="visit these bases in turn: any of HV, DA and RL, with commas (default: HV,DA)",
    )
    plates.add_argument(
        "--still", action="store_true", help="open the counter only, and leave the plates alone"
    )
    options.add_gate(parser, "the counting time of a reading")
    parser.add_argument(
        "--readings",
        type=whole_number_within(1, 100_000),
        metavar="N",
        help="end after N readings (default: at Ctrl+C)",
    )
    options.add_simulate(parser)
    options.add_seed(parser)
    options.add_json(parser)
    options.add_wire_log(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.instruments.rigs import is_emulated
    from labchsh.procedures.alignment import monitor_plan, readings, table
    from labchsh.ui.text.monitor import MonitorView, as_document

    if arguments.json and not arguments.readings:
        raise InputError("--json prints one document at the end. Add --readings N.")
    bench = options.bench_of(arguments)
    plan = monitor_plan(bench, [] if arguments.still else arguments.bases)
    devices = ["counter", *plan[0][2]]
    simulated = arguments.simulate
    documents: list[object] = []
    with contextlib.ExitStack() as stack:
        if arguments.json:
            stack.callback(
                lambda: options.print_json({"simulated": simulated, "readings": documents})
            )
            stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        if not arguments.readings:
            stack.enter_context(contextlib.suppress(StoppedError))  # the way it is meant to end
        stepper = stack.enter_context(
            table("monitor", bench, devices, arguments.simulate, arguments.seed, arguments.wire_log)
        )
        simulated |= is_emulated(stepper.rig)
        window_s = stepper.rig.accidental_window_s
        view = MonitorView(simulated, window_s)
        for reading in itertools.islice(
            readings(stepper, plan, arguments.gate), arguments.readings
        ):
            if arguments.json:
                documents.append(as_document(reading, window_s))
                continue
            view.show(reading)
            if arguments.simulate and not arguments.readings:
                time.sleep(min(max(arguments.gate, 0.1), 1.0))  # simulated gates take no time
    return 0


def _bases(text: str) -> list[str]:
    bases = list(dict.fromkeys(text.upper().replace("/", "").replace(",", " ").split()))
    if not bases or not set(bases) <= {"HV", "DA", "RL"}:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of HV, DA and RL, such as HV,DA")
    return bases
