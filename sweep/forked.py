"""Calling a user's code, such as a method's `check`, from the process that writes the store.

That code may hang or crash, even inside C, so it is called in a forked copy of this process, which
the kernel ends if one call takes too long. The caller must be able to do without the answers.
"""

import gc
import os
import pickle
import signal
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import BinaryIO, TypeVar

Question = TypeVar("Question")
Answer = TypeVar("Answer")

# A hook should be quick, so it gets no longer than this, whatever the study's timeout.
_LONGEST_SECONDS = 5.0


def ask(
    hook: Callable[[Question], Answer], questions: Iterable[Question], timeout: float
) -> list[Answer]:
    """The answers of `hook` in order, up to the first call that hangs, crashes or raises."""
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe:
        with open(writing, "wb") as replies, warnings.catch_warnings():
            # Python warns that a fork among threads can deadlock. The alarm ends that too.
            warnings.simplefilter("ignore", DeprecationWarning)
            try:
                child = os.fork()
            except OSError:
                return []
            if not child:
                try:
                    pipe.close()
                    _answer(hook, questions, min(timeout, _LONGEST_SECONDS), replies)
                finally:
                    os._exit(0)
        answers: list[Answer] = []
        try:
            with suppress(EOFError, pickle.UnpicklingError):
                while True:
                    answers.append(pickle.load(pipe))
        finally:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    return answers


def _answer(
    hook: Callable[[Question], Answer],
    questions: Iterable[Question],
    seconds: float,
    replies: BinaryIO,
) -> None:
    # What the parent left for its garbage collector must not be finalised here too.
    gc.freeze()
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGALRM, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    signal.setitimer(signal.ITIMER_REAL, _LONGEST_SECONDS)
    for question in questions:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        answer = hook(question)
        signal.setitimer(signal.ITIMER_REAL, _LONGEST_SECONDS)
        pickle.dump(answer, replies)
        replies.flush()
