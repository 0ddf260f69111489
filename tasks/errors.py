"""Failures that belong to running the job, and not to the method."""

from alpha_ewm.errors import InputError


class ServiceError(RuntimeError):
    """A server, store or disk failed. The message names it and the remedy, and has no secret."""


class WithheldInputError(InputError):
    """A refusal whose `reason` may quote a person's value, and so is for the terminal alone."""

    def __init__(self, reason: str, summary: str = "") -> None:
        """`summary` is as much of it as quotes nothing."""
        cause = f": {summary}" if summary else "."
        super().__init__(
            f"unreadable input{cause} The full reason may quote the data, so it is not recorded: "
            "`alpha-ewm check` shows it."
        )
        self.reason = reason
