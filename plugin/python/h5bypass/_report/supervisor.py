"""Runs a program as a child, so that to everyone else this process seems to be the program."""

import ctypes
import os
import resource
import signal
import subprocess
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import NoReturn

_CATCHABLE = signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}
_STOPPING = (signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU)
_PR_SET_PDEATHSIG = 1
# A batch system signals the processes of a job one after another.
_WITNESS_SECONDS = 0.05


def run(command: Sequence[str]) -> int:
    """Returns the exit status, or minus the signal. Signals stay blocked, so that a late one cannot cut the report."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _CATCHABLE)
    # If it is ignored, the kernel discards the exit status.
    on_child = signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    parent, prctl = os.getpid(), ctypes.CDLL(None).prctl

    def prepare() -> None:
        # SIGKILL cannot be passed on.
        prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:
            os._exit(1)
        signal.signal(signal.SIGCHLD, on_child)
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    with closing(_Witness()) as witness:
        program = subprocess.Popen(command, close_fds=False, preexec_fn=prepare)
        while program.poll() is None:
            received = signal.sigwaitinfo(_CATCHABLE)
            number = received.si_signo
            if number == signal.SIGCHLD or received.si_pid == program.pid:
                witness.discard(number)
                continue
            if not witness.has_received(number) or os.getpgid(program.pid) != os.getpgrp():
                with suppress(PermissionError):
                    program.send_signal(number)
            if number in _STOPPING:
                _deliver(number)
    return program.returncode


def die_by(number: int) -> NoReturn:
    # A core of this process would replace the program's.
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if number in _CATCHABLE:
        signal.signal(number, signal.SIG_DFL)
    _deliver(number)
    os._exit(128 + number)  # the first process of a container survives its own signals


def _deliver(number: int) -> None:
    """Lets a signal have its usual effect on this process."""
    os.kill(os.getpid(), number)
    signal.pthread_sigmask(signal.SIG_SETMASK, signal.pthread_sigmask(signal.SIG_UNBLOCK, {number}))


class _Witness:
    """An idle process in our group. A signal that reaches it too, like Ctrl-C, has reached the program already."""

    def __init__(self) -> None:
        (questions, self._questions), (self._answers, answers) = os.pipe(), os.pipe()
        self._pid = os.fork()
        if self._pid == 0:
            try:
                os.close(self._questions)
                while question := os.read(questions, 2):
                    number, should_wait = question
                    received = signal.sigtimedwait({number}, _WITNESS_SECONDS * should_wait)
                    os.write(answers, b"y" if received else b"n")
            finally:
                os._exit(0)
        os.close(questions)
        os.close(answers)

    def has_received(self, number: int) -> bool:
        return self._ask(number, should_wait=True)

    def discard(self, number: int) -> None:
        self._ask(number, should_wait=False)

    def _ask(self, number: int, *, should_wait: bool) -> bool:
        try:
            os.write(self._questions, bytes([number, should_wait]))
        except BrokenPipeError:
            signal.sigtimedwait({signal.SIGPIPE}, 0)  # it is ours, not the program's
            return False
        return os.read(self._answers, 1) == b"y"

    def close(self) -> None:
        os.kill(self._pid, signal.SIGKILL)
        os.waitpid(self._pid, 0)
        os.close(self._questions)
        os.close(self._answers)
