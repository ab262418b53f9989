"""`python -m tests.orchestration.killed_command MOMENT ARGUMENTS...` runs and kills `mimac`.

MOMENT is `stage:N`, the N-th report of progress in a stage, or `publish:NAME`, just before the
file of that name is put in place.
"""

import os
import signal
import sys

import psutil

from mimac.cli.main import main
from mimac.orchestration.terminal import TerminalProgress


def kill_self():
    print("children", *(child.pid for child in psutil.Process().children(True)), flush=True)
    os.kill(os.getpid(), signal.SIGKILL)


def kill_at(where, when):
    current = []

    def progress(self, label, done, total):
        if current[-1] == where and done == min(int(when), total):
            kill_self()

    def audit(event, arguments):
        if event == "os.link" and str(arguments[1]).endswith(when):
            kill_self()

    TerminalProgress.stage_started = lambda self, stage: current.append(stage.name)
    TerminalProgress.progress = progress
    if where == "publish":
        sys.addaudithook(audit)


if __name__ == "__main__":
    kill_at(*sys.argv[1].split(":"))
    sys.exit(main(sys.argv[2:]))
