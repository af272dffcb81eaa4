"""The command's process, from before the package is imported until after the command has ended."""

import contextlib
import os
import signal
import sys


def main() -> None:
    from coflowbench.core import interrupts

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores Ctrl-C
        signal.signal(signal.SIGINT, interrupts.exit_at_once)
    from coflowbench import cli

    try:
        with interrupts.noted():
            cli.main()
    except KeyboardInterrupt:
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
        interrupts.exit_at_once()


if __name__ == "__main__":
    # `python -m` puts the working folder first, where a user's random.py would hide Python's own.
    if sys.path[0] == os.getcwd() != os.path.dirname(os.path.dirname(__file__)):
        del sys.path[0]
    main()
