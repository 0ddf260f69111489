"""What the tests must do otherwise on Windows."""

import signal
import stat
import subprocess
import sys

import pytest

WINDOWS = sys.platform == "win32"

needs_fork = pytest.mark.skipif(WINDOWS, reason="Windows has neither fork nor POSIX signals")

# Ctrl-C goes to a whole console, so the sender joins the one that the command has for itself.
_PRESS_CTRL_C = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
joined = kernel.AttachConsole(int(sys.argv[1]))
kernel.SetConsoleCtrlHandler(None, True)
sys.exit(not (joined and kernel.GenerateConsoleCtrlEvent(0, 0)))
"""


def has_mode(path, mode):
    """On Windows the folder decides who may read."""
    return WINDOWS or stat.S_IMODE(path.stat().st_mode) == mode


class Interruptible(subprocess.Popen):
    def __init__(self, command, **options):
        flags = subprocess.CREATE_NEW_CONSOLE if WINDOWS else 0
        super().__init__(command, creationflags=flags, **options)

    def ctrl_c(self):
        if not WINDOWS:
            self.send_signal(signal.SIGINT)
        elif subprocess.call([sys.executable, "-c", _PRESS_CTRL_C, str(self.pid)]):
            self.kill()
            pytest.fail("Ctrl-C could not be sent to the command's console")
