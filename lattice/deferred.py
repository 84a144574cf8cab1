"""Libraries that take longer to import than a price takes. Each is imported when one of its names is first used.

So a module that names them in annotations must leave those unevaluated.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["nx", "pd"]


class _Deferred:
    def __init__(self, library: str) -> None:
        self._library = library

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self._library), name)


if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
else:
    nx, pd = _Deferred("networkx"), _Deferred("pandas")
