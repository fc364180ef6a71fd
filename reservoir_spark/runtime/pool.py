"""Helper processes for work that holds Python's lock, which threads would only take turns at.

`multiprocessing` would fork a process whose libraries have threads, or run the caller's script again.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

_START = """
import gc, sys
gc.set_threshold(100_000)  # the libraries' objects all stay, so Python need not scan them
sys.path[:] = sys.argv[1:]
from reservoir_spark.runtime.pool import serve
serve()
"""


class NoPandas:
    """An entry for `sys.meta_path` that hides pandas. PyArrow would import that slow library for its first array."""

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        """Fail for pandas, and leave other modules to the next finder."""
        if name == "pandas":
            raise ModuleNotFoundError(name)


class Pool:
    """Run a `function` in helper processes and in this one. Each thread that calls it is served by one of them.

    A helper gets work only once it is ready. Whatever fails there is done again here, where the error can be raised.
    """

    def __init__(self, function: Callable[[Any], Any], helpers: int) -> None:
        self._function, self._free = function, SimpleQueue["subprocess.Popen[bytes] | None"]()
        self._free.put(None)
        self._helpers: list[subprocess.Popen[bytes]] = []
        self._closed = False
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        with suppress(OSError):
            for _ in range(helpers):
                self._helpers.append(subprocess.Popen([sys.executable, "-c", _START, *sys.path], env=env, **pipes))
                threading.Thread(target=self._prepare, args=self._helpers[-1:], daemon=True).start()

    def __call__(self, item: Any) -> Any:
        while helper := self._free.get():
            with suppress(Exception):  # a helper that fails is not used again
                result = _ask(helper, item)
                self._free.put(helper)
                return result
        try:
            return None if self._closed else self._function(item)
        finally:
            self._free.put(None)

    def close(self) -> None:
        """End the helpers. Calls that still wait give nothing."""
        self._closed = True
        for helper in self._helpers:
            helper.kill()
            with suppress(OSError), helper:
                pass

    def _prepare(self, helper: subprocess.Popen[bytes]) -> None:
        with suppress(Exception):
            _ask(helper, self._function)
            self._free.put(helper)


def _ask(helper: subprocess.Popen[bytes], question: object) -> Any:
    assert helper.stdin and helper.stdout
    helper.stdin.write(pickle.dumps(question))
    helper.stdin.flush()
    return pickle.load(helper.stdout)


def serve() -> None:
    """A helper's life: take the function, and then items until the pipe closes."""
    sys.meta_path.insert(0, NoPandas())
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not pass for an answer
    function, answer = pickle.load(sys.stdin.buffer), None
    while True:
        answers.write(pickle.dumps(answer))
        answers.flush()
        answer = function(pickle.load(sys.stdin.buffer))
