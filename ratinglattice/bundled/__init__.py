"""A market and a note that ship with the package, for `demo` and `validate`."""

from pathlib import Path

DEMO_MARKET = Path(__file__).with_name("market.toml")
DEMO_BOND = Path(__file__).with_name("note.toml")
