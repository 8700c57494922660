"""Ctrl-C and SIGTERM: at once while there is nothing to lose, and in good order once there is."""

import signal
import threading
import time
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any, Self

# A second signal this long after the first is not deferred. Wrappers such as timeout send two at once.
_INSIST_SECONDS = 2.0


class Interrupted(KeyboardInterrupt):
    """Raised for either signal, once any results are safe."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.exit_code = 128 + number


class StopSignals:
    """Inside this context a signal calls `halt`. Unless `deferred` is set, it also raises Interrupted."""

    def __init__(self, halt: Callable[[], None]) -> None:
        self.deferred = False
        self.received: int | None = None
        self._halt, self._first = halt, 0.0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # no other may set a handler
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if self.received and error_type is None:
            raise Interrupted(self.received)

    def _handle(self, number: int, _frame: FrameType | None) -> None:
        if self.received is None:
            self.received, self._first = number, time.monotonic()
        self._halt()
        if not self.deferred or time.monotonic() - self._first > _INSIST_SECONDS:
            raise Interrupted(number)


def is_requeue(error: BaseException) -> bool:
    """Whether this is submitit's exit from a pre-empted job, which it has put back in the queue."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    return isinstance(error, SystemExit) and bool(modules) and modules[-1].startswith("submitit.")
