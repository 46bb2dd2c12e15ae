"""Jobs for a Worker, which has to import them by name."""

import os
import time

_KEPT = []


def whose(_, progress):
    return os.getpid()


def hoard(_, progress):
    held = []
    for _ in range(60):
        held.append(b"x" * 10_000_000)
        time.sleep(0.02)


def spin(_, progress):
    began = time.process_time()
    while time.process_time() - began < 5:
        progress("Spinning")


def fail(_, progress):
    raise KeyError


def keep(_, progress):
    """Hold enough between jobs for loky to take it as a leak, and replace the process."""
    time.sleep(1.1)
    _KEPT.append(b"x" * 350_000_000)


def vanish(_, progress):
    os._exit(1)
