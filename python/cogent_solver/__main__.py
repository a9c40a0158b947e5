"""The `cogent` command."""

import os
import signal
import sys

from . import _native


def installed_command() -> str:
    """The path of the `cogent` script that came with this package, which local workers run."""
    import sysconfig
    from importlib.metadata import files

    recorded = [file.locate() for file in files("cogent-solver") or [] if file.name == "cogent"]
    usual = os.path.join(sysconfig.get_path("scripts"), "cogent")
    return next((str(path) for path in recorded if os.path.isfile(path)), usual)


def main() -> int:
    """Runs the command with the process's arguments, and returns its exit status."""
    # Python's handler would only note the signal, for an interpreter that is not running.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if any(argument.startswith("--local-workers") for argument in sys.argv):
        os.environ.setdefault("COGENT_WORKER_PROGRAM", installed_command())
    return _native.main(["cogent", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
