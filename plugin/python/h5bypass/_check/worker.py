"""A process with an HDF5 library of its own.

HDF5 reads its environment once, and handles of one file share caches, so the two sides cannot share a process. This
also keeps Ctrl-C prompt, and survives a file that crashes HDF5.
"""

import multiprocessing
import os
import re
import signal
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any


class ReadError(Exception):
    """HDF5 failed, or crashed."""


class Worker:
    """Runs the methods of a `reader.Reader`. It starts with the first call, and again after a crash."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        # The file that the calls are about.
        self.path = ""
        self._environment = environment
        self._running: tuple[BaseProcess, Connection] | None = None

    def call(self, method: str, *arguments: object) -> Any:
        process, pipe = self._running or self._start()
        try:
            pipe.send((self.path, method, arguments))
            answer = pipe.recv()
        except (EOFError, OSError):
            process.join()
            self.close()
            status = process.exitcode or 0
            raise ReadError(f"HDF5 crashed ({signal.strsignal(-status) if status < 0 else status})") from None
        if isinstance(answer, ReadError):
            raise answer
        return answer

    def close(self) -> None:
        if self._running:
            (process, pipe), self._running = self._running, None
            process.kill()
            process.join()
            pipe.close()

    def _start(self) -> tuple[BaseProcess, Connection]:
        ours, theirs = multiprocessing.Pipe()
        # Forking is safe, as this process has neither threads nor HDF5.
        process = multiprocessing.get_context("fork").Process(target=self._serve, args=(theirs, ours), daemon=True)
        # Ctrl-C goes to the whole group. The child keeps it blocked, and is ended by its parent.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            process.start()
            self._running = process, ours
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()
        return process, ours

    def _serve(self, pipe: Connection, parents_end: Connection) -> None:
        parents_end.close()
        os.dup2(2, 1)  # some filters print, and the report must stay clean
        os.environ.clear()
        os.environ.update(self._environment)
        reader = None
        with suppress(EOFError, OSError):
            while True:
                path, method, arguments = pipe.recv()
                try:
                    from .reader import Reader  # starts HDF5

                    if reader is None or reader.path != path:
                        reader = Reader(path)
                    answer = getattr(reader, method)(*arguments)
                except Exception as error:  # h5py raises a dozen kinds
                    answer = ReadError(_cause(error))
                pipe.send(answer)


def _cause(error: Exception) -> str:
    """h5py says "Can't synchronously read data (the cause)"."""
    message = str(error.args[-1]) if error.args else type(error).__name__
    cause = re.fullmatch(r"(?:Can't|Unable to) [^(]*\((.*)\)", message, re.DOTALL)
    return " ".join((cause[1] if cause else message).split())
