import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True)
def one_thread():
    """The matrices are small, and spare threads only spin on the other worker's core."""
    import beatwire.train.methods  # noqa: F401  (threads can be limited only in loaded libraries)

    with threadpool_limits(1):
        yield
