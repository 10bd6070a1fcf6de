"""Runs jobs in processes on this machine.

Not multiprocessing, which would run the user's script again, nor an executor, where one crash fails every job.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from droopnet._running.children import shielded_from_ctrl_c
from droopnet._running.threads import ONE_THREAD
from droopnet._sweep.job import Job, Record, failure

_BOOT = "import sys; sys.path += sys.argv[1:]; from droopnet._sweep.worker import serve; serve()"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    def __init__(self, scratch: Path) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # A killed worker leaves its temporary run where the sweep can find it.
            env=ONE_THREAD | os.environ | {"TMPDIR": str(scratch)},
            **shielded_from_ctrl_c(),
        )

    def run(self, job: Job) -> Record:
        assert self.process.stdin and self.process.stdout
        try:
            # Twice, so that the worker's listener need not import anything.
            pickle.dump(pickle.dumps(job), self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._close_pipes()
            code = self.process.wait()
            how = f"signal {-code}" if code < 0 else f"exit status {code}"
            return failure("failed", f"the worker process died: {how}")

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        self._close_pipes()

    def _close_pipes(self) -> None:
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()


def run_locally(jobs: Mapping[int, Job], count: int, scratch: Path) -> Generator[tuple[int, Record]]:
    """Yields each job's number and record as it ends. Closing the generator ends the workers."""
    left = list(jobs)[::-1]
    done: queue.SimpleQueue[tuple[int, _Worker, Record]] = queue.SimpleQueue()
    workers: list[_Worker] = []

    def hand_out(worker: _Worker | None) -> None:
        if worker is None or worker.process.poll() is not None:
            workers.append(worker := _Worker(scratch))
        number = left.pop()
        threads.submit(lambda: done.put((number, worker, worker.run(jobs[number]))))

    threads = ThreadPoolExecutor(count)
    try:
        for _ in range(min(count, len(left))):
            hand_out(None)
        for _ in jobs:
            number, worker, record = _next(done)
            if left:
                hand_out(worker)
            yield number, record
    finally:
        for worker in workers:
            worker.process.kill()
        threads.shutdown()
        for worker in workers:
            worker.end()


def _next(done: queue.SimpleQueue[tuple[int, _Worker, Record]]) -> tuple[int, _Worker, Record]:
    # In slices, since an endless wait would not see Ctrl-C on Windows.
    while True:
        with contextlib.suppress(queue.Empty):
            return done.get(timeout=0.2)
