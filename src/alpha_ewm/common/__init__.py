"""What every stage may use, and what knows nothing of the method."""

__version__ = "0.2.0"
