"""Run a new fit in a process of its own, so that it holds no lock that a verdict needs."""

import json
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from fieldscan.api.many import cause_of
from fieldscan.station.refit import Plan, refit

_COMMAND = f"from {__name__} import work; work()"
_DIED = "the fit ended unexpectedly, perhaps for lack of memory"


class BackgroundFit:
    """`state` has a `stage`, and `done` of `total`; or an `error`. After a success it is None."""

    def __init__(self, plan: Plan) -> None:
        self.state: dict[str, Any] | None = {"stage": "Starting", "done": 0, "total": 0}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _COMMAND],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        self._thread = threading.Thread(target=self._follow, args=(plan,), daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self.state is not None and "error" not in self.state

    def close(self) -> None:
        self._process.terminate()
        self._thread.join()

    def _follow(self, plan: Plan) -> None:
        with suppress(OSError), self._process as process:
            assert process.stdin and process.stdout
            pickle.dump(plan, process.stdin)
            process.stdin.close()
            for line in process.stdout:
                self.state = json.loads(line)
        if self.is_running:
            self.state = {"error": _DIED}


def work() -> None:
    """Read a plan, and write each state as a line. If the station has gone, writing ends this."""
    states, sys.stdout = sys.stdout, sys.stderr

    def tell(state: dict[str, Any] | None) -> None:
        print(json.dumps(state), file=states, flush=True)

    def progress(stage: str, done: int, total: int) -> None:
        tell({"stage": stage, "done": done, "total": total})

    with suppress(KeyboardInterrupt, BrokenPipeError):
        try:
            refit(pickle.load(sys.stdin.buffer), progress)
        except Exception as error:
            tell({"error": cause_of(error)})
        else:
            tell(None)
