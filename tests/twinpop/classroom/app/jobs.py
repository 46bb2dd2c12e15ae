"""Jobs for a Worker, which has to import them by name."""

import os
import time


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


def vanish(_, progress):
    os._exit(1)
