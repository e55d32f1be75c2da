"""The `h5bypass` command."""

import argparse
import os
import shlex
import shutil
import signal
import sys
from pathlib import Path

from . import _environment


def main() -> int:
    arguments = _parser().parse_args()
    try:
        status: int = arguments.action(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _fail("interrupted", 128 + signal.SIGINT)
    except BrokenPipeError:
        _discard_output()
        return 128 + signal.SIGPIPE
    except OSError as error:
        _discard_output()
        return _fail(str(error), 2)
    except RuntimeError as error:
        return _fail(str(error), 2)
    return status


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib import metadata  # slow to import

        try:
            print(f"h5bypass {metadata.version('h5bypass')}")
        except metadata.PackageNotFoundError:
            parser.exit(_fail("the version is unknown; install h5bypass with pip", 2))
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="h5bypass", description="Read and write HDF5 files on every core.")
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    check = commands.add_parser(
        "check",
        help="read files with and without the connector, and compare",
        description="Reads every dataset with and without the connector, and compares the bytes and the times.",
        epilog="Exit status: 0 if all is equal, 1 on a mismatch, 2 if a file or a part of it could not be read.",
    )
    check.add_argument(
        "paths", nargs="+", metavar="PATH", help="an HDF5 or netCDF-4 file, or a folder to search; it is only read"
    )
    check.add_argument("--json", action="store_true", help="print one JSON object instead of the table")
    check.set_defaults(action=_check)

    run = commands.add_parser(
        "run", help="run a program with the connector", usage="%(prog)s [--report] -- PROGRAM [ARGUMENT ...]"
    )
    run.add_argument("--report", action="store_true", help="say at the end what went direct, what did not, and why")
    run.add_argument("command", nargs=argparse.REMAINDER, metavar="PROGRAM", help="the program and its arguments")
    run.set_defaults(action=_run)

    env = commands.add_parser("env", help='print the shell lines that switch it on: eval "$(h5bypass env)"')
    env.set_defaults(action=_env)
    return parser


def _check(arguments: argparse.Namespace) -> int:
    from ._check import check  # `run` should not wait for this import

    return check(arguments.paths, as_json=arguments.json)


def _env(_: argparse.Namespace) -> int:
    for name, value in _environment.variables(os.environ, {}).items():
        sys.stdout.buffer.write(os.fsencode(f"export {name}={shlex.quote(value)}\n"))
    return 0


def _run(arguments: argparse.Namespace) -> int:
    command = arguments.command[1:] if arguments.command[:1] == ["--"] else arguments.command
    if not command or not command[0]:
        return _fail("name a program: h5bypass run -- PROGRAM [ARGUMENT ...]", 2)
    os.environ.update(_environment.variables(os.environ, {}, shutil.which(command[0])))
    _undo_python_startup()
    try:
        if arguments.report:
            from ._report import run_and_report

            return run_and_report(command)
        os.execvp(command[0], command)
    except OSError as error:
        return _fail(f"cannot run {command[0]}: {error.strerror}", 127 if isinstance(error, FileNotFoundError) else 126)


def _undo_python_startup() -> None:
    """Python ignores two signals and replaces the C locale. The program would inherit both."""
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)
    os.environ.pop("LC_CTYPE", None)
    for variable in Path("/proc/self/environ").read_bytes().split(b"\0"):
        if variable.startswith(b"LC_CTYPE="):
            os.environb[b"LC_CTYPE"] = variable.partition(b"=")[2]


def _discard_output() -> None:
    """Python flushes once more at exit, and would complain of the same failure."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, status: int) -> int:
    print(f"h5bypass: {message}", file=sys.stderr)
    return status
