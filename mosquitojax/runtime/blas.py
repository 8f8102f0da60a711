"""Keeping NumPy's and SciPy's linear algebra off the cores that JAX is using."""

import contextlib
import functools

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """For many small solves, which BLAS's own threads slow down a hundredfold on busy cores."""
    return _controller().limit(limits=1, user_api="blas")


@functools.cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  A library must be loaded to be found.

    return ThreadpoolController()
