import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lattice.threads import one_thread


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blocks_that_overlap_restore_the_users_setting():
    with one_thread():
        if not counts():
            pytest.skip("this numpy's BLAS has no threads to set")
    with threadpool_limits(2, "blas"):
        first, second = one_thread(), one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}
