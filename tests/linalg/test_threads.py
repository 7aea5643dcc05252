"""What becomes of work that cannot be interrupted, as LAPACK's cannot, when a program ends after Ctrl-C."""

import subprocess
import sys

import pytest

PROGRAM = """
import _thread, signal, time
from fracpipe.linalg.threads import interruptibly

def work():
    time.sleep(0.1)
    _thread.interrupt_main()
    time.sleep({seconds})
    print("finished", flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    interruptibly(work)
except {caught}:
    pass
"""


@pytest.mark.parametrize(
    ("caught", "seconds", "printed"), [("KeyboardInterrupt", 1, b"finished"), ("ValueError", 100, b"")]
)
def test_a_program_waits_for_that_work_only_if_it_exits_in_the_ordinary_way(caught, seconds, printed):
    program = PROGRAM.format(caught=caught, seconds=seconds)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)
    assert done.stdout.strip() == printed
    assert (done.returncode == 0) == bool(printed)
