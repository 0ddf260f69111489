"""Runs first in each process that a test starts. Imports make many objects and no garbage."""

import gc

gc.set_threshold(200_000, 50, 100)
