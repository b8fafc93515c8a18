"""Ending promptly on SIGTERM or Ctrl-C. A store is safe at any moment, so no block is waited for."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

GRACE_SECONDS = 8
"""For giving back the lock and a cluster's jobs. Docker kills after 10."""


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    received: list[int] = []

    def leave() -> NoReturn:
        print("Stopped. Every committed day is safe, and the next run goes on from there.", file=sys.stderr, flush=True)
        os._exit(128 + received[0])  # an ordinary exit would wait for the threads

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) > 1:
            leave()
        threading.Timer(GRACE_SECONDS, leave).start()
        raise KeyboardInterrupt

    in_main_thread = threading.current_thread() is threading.main_thread()
    heeded = [n for n in (signal.SIGTERM, signal.SIGINT) if in_main_thread and signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, stop) for number in heeded}
    try:
        yield
    finally:
        if received:
            leave()
        for number, handler in before.items():
            signal.signal(number, handler)
