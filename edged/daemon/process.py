"""Settings of the daemon's whole process."""

import ctypes
import gc
import os
import sys

SWITCH_SECONDS = 0.00005  # the longest that training or a write keeps the interpreter from a player's request
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_OWN_MAPPING_BYTES = 512 << 10  # above asyncio's read buffer, which is allocated for every read


def prepare_process() -> None:
    """Call it once the daemon's modules are imported."""
    os.umask(0o077)
    gc.freeze()  # or each full collection would stall playback to walk through all those modules
    sys.setswitchinterval(SWITCH_SECONDS)
    # Left alone, glibc keeps each thread's freed arrays for that thread, and in time keeps even the large ones.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, _OWN_MAPPING_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _OWN_MAPPING_BYTES)
