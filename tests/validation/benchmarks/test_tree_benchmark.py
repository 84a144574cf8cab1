import pytest

from validation.benchmarks import tree
from validation.benchmarks.plain_tree import PlainTree


def test_the_engine_and_the_plain_recursion_agree():
    """`run` compares their prices before it reports a ratio."""
    assert [measurement.unit for measurement in tree.run(4, 4)] == ["x faster", "x faster", "MB", "MB"]


def test_a_baseline_with_other_prices_is_refused(monkeypatch):
    monkeypatch.setattr(PlainTree, "_drifts", lambda self, forwards, volatilities: 0 * forwards)
    with pytest.raises(AssertionError, match="differ by"):
        tree.run(3, 3)


def test_memory_is_bounded_by_the_block_and_not_the_level():
    """The last level of nine periods would take 400 MB."""
    assert tree._memory(9, 101.0).value < 40
