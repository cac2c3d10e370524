import argparse
from pathlib import Path

from labchsh.errors import InputError
from labchsh.ui.cli import options

SUMMARY = "Write a commented bench file, which describes your table"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "template",
        nargs="?",
        default="dry-run",
        metavar="TEMPLATE",
        help="the kind of table to start from (default: %(default)s)",
    )
    parser.add_argument("--list", action="store_true", help="list the templates")
    options.add_output(parser, "the file to write (default: %(default)s)", Path("bench.toml"))


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.bench.templates import describe_templates, templates
    from labchsh.files.precious import require_bench_name
    from labchsh.files.writing import keep_copy, refuse_unforced, replacing
    from labchsh.ui.text.commands import command_line

    if arguments.list:
        print(describe_templates())
        return 0
    template = templates().get(arguments.template.lower().removesuffix(".toml"))
    if template is None:
        raise InputError(
            f"There is no template {arguments.template!r}. Choose one of these, and name the new "
            f"file with --output:\n{describe_templates()}"
        )
    require_bench_name(arguments.output)
    refuse_unforced(arguments.output, arguments.force)
    if arguments.output.is_file():
        print(f"Kept the old {arguments.output} as {keep_copy(arguments.output)}.")
    with replacing(arguments.output) as draft:
        draft.write_bytes(template.read_bytes())
    # A template may come with Python functions, which its bench calls "mylab".
    functions, own = template.with_suffix(".py"), arguments.output.with_name("mylab.py")
    if functions.is_file() and own.exists():  # the lab's own work, which not even --force replaces
        print(f"Kept {own}, which the bench names. For an example of it, see {functions}.")
    elif functions.is_file():
        with replacing(own) as draft:
            draft.write_bytes(functions.read_bytes())
        print(f"Wrote {own}. Put your own calls into its functions.")
    print(
        f"Wrote {arguments.output}. Edit it, then rehearse with:\n"
        f"  {command_line(['labchsh', 'run', str(arguments.output), '--simulate'])}\n"
        "`labchsh init --list` shows the templates for real instruments."
    )
    return 0
