"""Chooses the subcommand, and turns its outcome into an exit status."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from ddf_fusion import __version__
from ddf_fusion.errors import InputError, NotPositiveDefinite, RunFailed
from ddf_fusion.startup import use_one_blas_thread, without_gc

_COMMANDS = (
    "init",
    "check",
    "launch",
    "replay",
    "tune",
    "simulate",
    "stress",
    "analyze",
    "graph",
    "view",
    "schema",
    "demo",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 when done, 2 for bad input, and 1 for anything else."""
    use_one_blas_thread()
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)  # To remove temporary files.
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ddf-fusion", description="Decentralized data fusion for teams of robots."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in _COMMANDS:
        module = import_module(f"ddf_fusion.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.set_defaults(run=module.run)
        module.configure(command)
    return parser


def _run(arguments: Sequence[str] | None) -> int:
    with without_gc():  # Only now may NumPy load.
        from ddf_fusion.reporting.terminal import warn

        parser = _parser()
    options = parser.parse_args(arguments)
    try:
        options.run(options)
        sys.stdout.flush()
    except InputError as error:
        warn([str(error)], "error")
        return 2
    except BrokenPipeError:  # The reader has gone, as `head` does; leave nothing to flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (RunFailed, NotPositiveDefinite, OSError) as error:
        warn([str(error)], "error")
        return 1
    return 0
