"""The `friedman-ops` command. Only a command that runs loads Polars, so that `--help` is instant."""

import gc
import io
import os
import signal
import sys
import traceback
from collections.abc import Sequence

from friedman_ops.cli.flags import build_parser
from friedman_ops.cli.messages import say
from friedman_ops.errors import FriedmanError
from friedman_ops.runtime.interrupts import Interrupted, Switch, obeying

__all__ = ["main", "program"]

_ERROR = 2
_SIGNALLED = 128  # shells report a process that a signal ended as this plus the signal's number
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def program() -> int:
    """`main`, in a process of its own, which Ctrl-C and SIGTERM stop."""
    gc.set_threshold(200_000)  # collecting garbage among the imports is a quarter of a small run
    switch, received = Switch(), list[int]()

    def stop(number: int, frame: object) -> None:
        # A library may swallow the exception, or turn it into its own. The switch then ends the work.
        switch.stopped = True
        received.append(number)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, stop)
    with obeying(switch):
        code = main()
    gc.freeze()  # spares the collection at exit
    return _SIGNALLED + received[0] if received else code


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    is_gate = False
    try:
        given = vars(build_parser().parse_args(arguments))
        command = given.pop("command")
        is_gate = command == "check" or "check" in given
        from friedman_ops.cli.commands import COMMANDS

        code = COMMANDS[command](**given)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more at exit, which would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (FriedmanError, OSError) as error:
        say(f"Error: {error}")
        return _ERROR
    except (KeyboardInterrupt, Interrupted):
        return _INTERRUPTED
    except BaseException:  # a panic in Polars is no Exception
        if not is_gate:
            raise
        say(traceback.format_exc())  # Python would exit with 1, which says that the candidate is worse
        return _ERROR
    return code or 0
