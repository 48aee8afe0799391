"""What each of our processes sets before it imports anything heavy."""

import atexit
import gc
import io
import os
import sys

from deltabus_contracts import _options


def prepare_interpreter() -> None:
    # The matrices are small: BLAS threads cost more to start and wake than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and messages make many objects and few cycles; collecting as often as usual costs a sixth.
    gc.set_threshold(30_000, 10, 10)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Windows pipe may have no δ


def prepare_batch() -> None:
    """For a process that shows no schema, and that is often over before a collection would be due."""
    gc.set_threshold(500_000, 10, 10)
    _options.field_docs = False
