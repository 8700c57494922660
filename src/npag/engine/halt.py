"""Stopping runs from outside, between two steps."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


class Halt:
    """Asks runs to stop. Any thread or signal handler may set it, and kernels see it between chunks."""

    def __init__(self) -> None:
        self.flag = np.zeros(1, dtype=np.int64)

    def set(self) -> None:
        self.flag[0] = 1

    def is_set(self) -> bool:
        return bool(self.flag[0])

    @contextmanager
    def at(self, deadline: float | None) -> Iterator[None]:
        """Set this if the block is still running when `time.monotonic()` reaches the deadline."""
        timer = None if deadline is None else threading.Timer(deadline - time.monotonic(), self.set)
        if timer:
            timer.start()
        try:
            yield
        finally:
            if timer:
                timer.cancel()

    @contextmanager
    def on_ctrl_c(self) -> Iterator[None]:
        """Let the first Ctrl-C set this, unless the program has a handler of its own.

        A KeyboardInterrupt could land in the middle of a step, or inside numba's conversion of arguments.
        """
        usual = signal.default_int_handler
        if (
            threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGINT) != usual
        ):
            yield
            return

        def stop(*_: Any) -> None:
            self.set()
            signal.signal(signal.SIGINT, usual)

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
