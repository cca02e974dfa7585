"""What the benchmarks share: the tests' building blocks, timing, and a table of figures against targets."""

import os
import platform
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

_misses = []


def heading(text):
    print(f"\n## {text}\n", flush=True)


def table(titles, rows):
    for cells in (titles, ["---"] * len(titles), *rows):
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)


def figure(name, value, *, at_most=None, at_least=None, unit=""):
    """Print a figure with its target, if it has one."""
    is_missed = (at_most is not None and not value <= at_most) or (at_least is not None and not value >= at_least)
    target = f"at most {at_most:g}" if at_most is not None else f"at least {at_least:g}" if at_least is not None else ""
    print(f"{name}: {value:.4g}{unit}" + (f" ({target}{unit}{': MISSED' * is_missed})" if target else ""), flush=True)
    if is_missed:
        _misses.append(name)


def best_time_s(work, repeats):
    times_s = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started)
    return min(times_s)


def peak_memory_mb():
    """Of this process, so call it in a fresh one. Linux only."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1000


def in_fresh_process(work, *arguments):
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


@contextmanager
def scratch_folder():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def run(*parts):
    """Run the parts named on the command line, or all. Exits with 1 if a target is missed."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"There is no part {unknown.pop()}. Choose from: {', '.join(by_name)}.")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or by_name:
        heading(by_name[name].__doc__)
        by_name[name]()
    sys.exit(f"\nMissed: {'; '.join(_misses)}." if _misses else 0)
