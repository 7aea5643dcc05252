"""What a run tells its user: lines on standard error, whose first word is their kind."""

import json
import socket
import sys
import threading
import time
from contextlib import suppress

SUPERVISOR_VARIABLE = "FRACPIPE_SUPERVISOR"
"""Under `fracpipe run`, the number of the socket on which that command listens."""
STOPPED_EARLY = "The run stopped early. What it finished is kept, and the same command goes on."

_SECONDS_BETWEEN_UPDATES = 2, 60

listeners: list[socket.socket] = []
_one_at_a_time = threading.RLock()


def say(message: str) -> None:
    # After a hang-up there is no terminal, and the run must still clear up.
    with suppress(OSError):
        sys.stderr.write(f"{message}\n")
    tell(line=message)


def tell(**event: object) -> None:
    """For the display of `fracpipe run`, if there is one."""
    for listener in listeners:
        with _one_at_a_time, suppress(OSError):
            listener.sendall(f"{json.dumps(event)}\n".encode())


class Progress:
    """Passes on an update now and then, so that short work stays quiet, and less often as work goes on."""

    def __init__(self) -> None:
        self._began = self._last = time.monotonic()

    def update(self, message: str) -> None:
        now, (least, most) = time.monotonic(), _SECONDS_BETWEEN_UPDATES
        if now - self._last >= min(max(least, (now - self._began) / 20), most):
            self._last = now
            say(f"progress: {message}")
