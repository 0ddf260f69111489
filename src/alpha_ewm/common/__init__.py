"""What every stage may use, and what knows nothing of the method."""

from pathlib import Path

__version__ = "0.2.0"

PACKAGE_FOLDER = Path(__file__).parents[1]
