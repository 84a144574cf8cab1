"""One BLAS thread, for work that goes back and forth between numpy and scipy.

Their wheels each bring a pool of threads, which spin for a while after every call. Taking turns between the two makes
work on small matrices several times slower than one thread does.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_lock, _limit, _holders = threading.Lock(), ExitStack(), 0


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only the libraries that are loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is the whole process's, so the last block to end restores what the first one found."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()
