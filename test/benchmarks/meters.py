"""Clocks and memory gauges."""

import re
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path


def timed(call, *arguments):
    """The value, and the processor's seconds."""
    start = time.process_time()
    value = call(*arguments)
    return value, time.process_time() - start


def fastest(*calls, repeats=5):
    """The best time of each call. Taking turns spreads the machine's moods over all of them."""
    return [
        min(t) for t in zip(*([timed(c)[1] for c in calls] for _ in range(repeats)), strict=True)
    ]


def peak_megabytes():
    """The most memory that this process has held, imports included. It needs Linux."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) // 1000


def _metered(call, arguments):
    return *timed(call, *arguments), peak_megabytes()


def alone(call, *arguments):
    """The value, seconds and megabytes of a call in a fresh process."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_metered, call, arguments).result()


def table(module, name):
    """The rows of one benchmark."""
    return list(getattr(import_module(f".{module}", __package__), name)())
