"""From one photo of a soft shadow, recover the hidden object that cast it and the hidden picture that lit it."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from softshadow.errors import InputError
from softshadow.runtime.folders import settle_matplotlib

# Each is a module of this package, with a docstring, `add_arguments` and `run`. Heavy imports wait until `run`.
COMMANDS = (
    *("reconstruct", "rig", "patterns", "calibrate", "adapt", "simulate"),
    *("shards", "inspect", "fit", "dashboard", "evaluate", "experiments", "benchmark"),
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="softshadow", description=__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"softshadow {version('softshadow')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"softshadow.cli.{name}")
        text = module.__doc__ or ""
        command = commands.add_parser(name, help=text.splitlines()[0], description=text, allow_abbrev=False)
        if name != "fit":
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    """Run a command. What the user can mend ends it with one message and status 1."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):  # a file's name may be in no encoding, and a terminal's may lack ±
            stream.reconfigure(errors="backslashreplace")
    settle_matplotlib()
    try:
        if words[:1] == ["fit"]:  # LightningCLI parses this command's options itself
            import_module("softshadow.cli.fit").run(words[1:])
        else:
            arguments = build_parser().parse_args(words)
            arguments.run(arguments)
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        _fail("interrupted", status=130)


def _fail(message: str, status: int = 1) -> None:
    print(f"softshadow: {message}", file=sys.stderr)
    sys.exit(status)
