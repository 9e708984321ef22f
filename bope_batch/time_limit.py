"""Ending a step of `bope run` that takes too long, so that it cannot hold up later nights."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar

from bope_batch.errors import BopeError

# A driver may turn the alarm into an error of its own, which fails one policy and no more.
_REPEAT_SECONDS = 2

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class _Alarm(BaseException):
    """Not an Exception, so that it is never taken for the fault of one policy."""


def seconds_left() -> float:
    """Of the caller's step, for what no alarm can interrupt. Infinite if no limit is in force."""
    return max(_deadline.get() - time.monotonic(), 0)


@contextlib.contextmanager
def time_limit(step: str, minutes: float) -> Iterator[None]:
    """It takes a signal, so there is no limit on Windows or outside the main thread.

    A user's code could catch the alarm for ever, and must run in a process of its own.
    """
    if (
        not hasattr(signal, "setitimer")
        or threading.current_thread() is not threading.main_thread()
    ):
        yield
        return
    alarms: list[_Alarm] = []

    def stop(*_: object) -> None:
        alarms.append(_Alarm())
        raise alarms[-1]

    before = signal.signal(signal.SIGALRM, stop)
    token = _deadline.set(time.monotonic() + 60 * minutes)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, 60 * minutes, _REPEAT_SECONDS)
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    except (Exception, _Alarm):
        # Whatever was raised after the alarm is only how something reported being interrupted.
        if not alarms:
            raise
    finally:
        signal.signal(signal.SIGALRM, before)
        _deadline.reset(token)
    if alarms:
        doing = "".join(f" {note}" for note in getattr(alarms[0], "__notes__", ()))
        raise BopeError(
            f"The step {step!r} took more than {minutes:g} minutes, and was stopped.{doing} If it "
            "was not stuck, raise step_minutes in [timeouts]."
        )
