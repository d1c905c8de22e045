"""A sensor that keeps talking while a test does something else."""

import threading
from contextlib import contextmanager


@contextmanager
def repeating(work, interval=0.04):
    stop = threading.Event()

    def repeat():
        while not stop.wait(interval):
            work()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
