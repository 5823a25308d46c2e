"""How many threads the linear algebra uses."""

from contextlib import AbstractContextManager, nullcontext

_WORTH_THREADS = 128  # states; on smaller matrices, waking the threads costs more than they save
_WORTH_ASKING = 8  # below this BLAS keeps to one thread by itself, and finding the library would be the slow part


def threads_for(states: int) -> AbstractContextManager[object]:
    if not _WORTH_ASKING <= states < _WORTH_THREADS:
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, user_api="blas")
