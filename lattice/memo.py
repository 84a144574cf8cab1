"""A store of results that depend on their key alone, so that keeping or dropping one never changes an answer."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """Keeps the most recently used arrays, or tuples of them, up to `megabytes`. It is empty when pickled."""

    def __init__(self, megabytes: float = 200.0) -> None:
        self._megabytes = megabytes
        self._entries: dict[Hashable, tuple[Any, int]] = {}
        self._bytes = 0
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return Memo, (self._megabytes,)

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            entry = self._entries.pop(key, None)
            if entry is None:
                value = compute()
                parts = value if isinstance(value, tuple) else (value,)
                entry = value, sum(getattr(part, "nbytes", 10_000) for part in parts)
                self._bytes += entry[1]
                while self._entries and self._bytes > self._megabytes * 1e6:
                    self._bytes -= self._entries.pop(next(iter(self._entries)))[1]
            self._entries[key] = entry
            return entry[0]
