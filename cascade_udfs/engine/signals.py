"""Ctrl-C and SIGTERM while work runs on a session that is the caller's too."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def stopping_tidily() -> Iterator[None]:
    """Meanwhile, both signals raise KeyboardInterrupt, so that our jobs are cancelled, and only ours.

    pyspark's handler of Ctrl-C cancels every job of the context. Python's default for SIGTERM cancels none, and a
    Connect server would work on. That signal still ends the process, afterwards. A caller's own handlers are kept.
    """
    is_terminated = False

    def note_termination(*_: object) -> None:
        nonlocal is_terminated
        is_terminated = True
        raise KeyboardInterrupt

    try:
        with ExitStack() as cleanup:
            if threading.current_thread() is threading.main_thread():
                on_ctrl_c = signal.getsignal(signal.SIGINT)
                if str(getattr(on_ctrl_c, "__module__", "")).startswith("pyspark"):
                    cleanup.callback(signal.signal, signal.SIGINT, on_ctrl_c)
                    signal.signal(signal.SIGINT, signal.default_int_handler)
                if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
                    cleanup.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
                    signal.signal(signal.SIGTERM, note_termination)
            yield
    finally:
        if is_terminated:
            signal.raise_signal(signal.SIGTERM)
