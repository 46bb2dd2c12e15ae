"""What runs on a Dask worker."""

import pickle
import threading
from typing import Any

from threadpoolctl import threadpool_limits

from comparisons.jobs import runner

_on_worker = threading.local()


def run_piece(name: str, sent: bytes, item: bytes) -> Any:
    """Do one piece. Each thread keeps its own copy of what the pieces share, with its caches."""
    if getattr(_on_worker, "name", None) != name:
        _on_worker.work, _on_worker.name = pickle.loads(sent), name
        threadpool_limits(1, "blas")  # as on one machine, so that sums round alike
    function, shared = _on_worker.work
    with runner.doing(runner.Job()):
        return function(shared, pickle.loads(item))
