"""labchsh paper"""

import argparse
import json
from pathlib import Path

from labchsh.errors import InputError
from labchsh.ui.cli import options, study_options

SUMMARY = "Redraw every figure of the paper from simulations"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("paper-figures"),
        metavar="FOLDER",
        help="where the figures go (default: %(default)s)",
    )
    parser.add_argument(
        "--full", action="store_true", help="the paper's size, some 250 times the default"
    )
    for flag, metavar, text in (
        ("--count", "M", "states in each random set, in place of the size's own"),
        ("--trajectories", "K", "searches per state, likewise"),
    ):
        parser.add_argument(flag, type=study_options.whole_number, metavar=metavar, help=text)
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=("png", "pdf", "svg"),
        default="png",
        help="default: png",
    )
    options.add_seed(parser)
    parser.set_defaults(seed=1)
    options.add_json(parser)
    study_options.add_force(parser)
    study_options.add_computers(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.studies import paper
    from labchsh.studies.computing import Computers, finished_studies
    from labchsh.ui.plots.paper import FIGURES, PaperData, paper_figure
    from labchsh.ui.plots.study import rendered
    from labchsh.ui.text.formats import columns
    from labchsh.ui.text.study import check_writable, write_files

    size = paper.FULL if arguments.full else paper.QUICK
    studies = paper.paper_studies(size.but(arguments.count, arguments.trajectories), arguments.seed)
    computers = Computers(arguments.workers, arguments.scheduler)
    folder: Path = arguments.output
    figures = {name: folder / f"{name}.{arguments.format}" for name in FIGURES}
    curves = folder / "studies.json"
    _make_folder(folder)
    check_writable([*figures.values(), curves], arguments.force)

    progress = study_options.progress_bar("chunk")
    with finished_studies(list(studies.values()), computers, folder, progress) as summaries:
        results = dict(zip(studies, summaries, strict=True))
        data = PaperData(results, paper.seesaw_maxima(studies[paper.Key("mixed", paper.MANY)]))
        files = {
            path: rendered(paper_figure(name, data), arguments.format)
            for name, path in figures.items()
        }
        files[curves] = json.dumps([each.model_dump(mode="json") for each in summaries]).encode()
        write_files(files, arguments.force)

    rows = paper.comparisons(results)
    if arguments.json:
        document = {"simulated": True, "seed": arguments.seed, "files": list(map(str, files))}
        options.print_json(document | {"comparisons": [row.model_dump() for row in rows]})
        return 0
    print(f"SIMULATED: {len(figures)} figures and their curves are in {folder}\n")
    table = [[row.quantity, row.paper, _spelled(row.ours)] for row in rows]
    print(columns([["", "paper", "here"], *table], left=1))
    if not arguments.full:
        print("\nThese come from a small sample. --full runs the paper's size.")
    return 0


def _spelled(value: float | None) -> str:
    if value is None:
        return "never"
    return str(value) if isinstance(value, int) else f"{value:#.4g}"


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Give another with --output."
        ) from None
