"""The threads and the memory of the command's own process. A user's own setting is kept."""

import ctypes
import gc
import os
import sys

_M_ARENA_MAX = -8


def tune_process() -> None:
    """Before polars and numpy are imported."""
    # polars has the cores. numpy's own threads would only spin while they wait for work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Pieces that stay in the processor's cache.
    os.environ.setdefault("POLARS_IDEAL_MORSEL_SIZE", "32000")
    # Freed memory serves any thread and size for a second, and then goes back to the system.
    # Fresh pages cost more than the arithmetic on them; a longer time would raise the peak.
    reuse = "narenas:1,oversize_threshold:0,dirty_decay_ms:1000,muzzy_decay_ms:0"
    os.environ.setdefault("_RJEM_MALLOC_CONF", reuse)
    # numpy's comes from the C library, which would keep a heap for each thread.
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        getattr(ctypes.CDLL(None), "mallopt", lambda *_: 0)(_M_ARENA_MAX, 1)
    # pydantic would open every installed package's metadata, to look for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # Loading modules makes many objects and no garbage, and so does little else here.
    gc.set_threshold(200_000)
