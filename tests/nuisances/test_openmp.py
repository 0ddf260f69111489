import subprocess
import sys

LEARN_WITHOUT_OPENMP = """
import ctypes, sys
import alpha_ewm

load = ctypes.cdll.LoadLibrary

def failing(name):
    if "lib_lightgbm" in name:
        raise OSError(cause)
    return load(name)

ctypes.cdll.LoadLibrary = failing
for cause in sys.argv[1:]:
    try:
        alpha_ewm.learn("a.csv", outcome="y", treatment="d", covariates="x")
    except OSError as error:
        print(error)
"""
REMEDIES = {
    "Library not loaded: @rpath/libomp.dylib": "brew install libomp",
    "libgomp.so.1: cannot open shared object file": "apt install libgomp1",
    "Could not find module 'lib_lightgbm.dll' (or one of its dependencies)": "Visual C++",
    "out of memory": "out of memory",
}


def test_without_openmp_the_error_says_what_to_install_on_that_system():
    command = [sys.executable, "-c", LEARN_WITHOUT_OPENMP, *REMEDIES]
    said = subprocess.check_output(command, encoding="utf-8").splitlines()
    for line, remedy in zip(said, REMEDIES.values(), strict=True):
        assert remedy in line
