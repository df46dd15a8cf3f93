"""Running things at the same time."""

import threading
from concurrent.futures import ThreadPoolExecutor


def race(workers, background):
    """Runs each worker once, while the background steps repeat."""
    done = threading.Event()

    def repeat(step):
        while not done.is_set():
            step()

    with ThreadPoolExecutor(len(workers) + len(background)) as pool:
        loops = [pool.submit(repeat, step) for step in background]
        try:
            for worker in [pool.submit(worker) for worker in workers]:
                worker.result()
        finally:
            done.set()
        for loop in loops:
            loop.result()
