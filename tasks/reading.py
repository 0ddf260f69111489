"""From the source to the sample: retried while the source is away, and never for bad data."""

from collections.abc import Iterator
from contextlib import contextmanager

from alpha_ewm.checks.outcome import ChecksFailedError
from alpha_ewm.data import reading, sampling
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.sources import SourceUnavailableError
from alpha_ewm.data.table import Table
from alpha_ewm.errors import InputError
from alpha_ewm.study.settings import ReadSettings, SampleSettings
from alpha_ewm.tasks.errors import WithheldInputError
from alpha_ewm.tasks.step import step


@step("reading", retry_on=SourceUnavailableError)
def read_table(settings: ReadSettings) -> Table:
    with _withholding_cells():
        return reading.read_table(settings)


@step("sample")
def build_sample(table: Table, settings: SampleSettings) -> Sample:
    with _withholding_cells():
        return sampling.build_sample(table, settings)


@contextmanager
def _withholding_cells() -> Iterator[None]:
    """Prefect and MLflow keep the text of a failure, and these refusals quote the cell at fault."""
    try:
        yield
    except (SourceUnavailableError, ChecksFailedError):
        raise
    except InputError as error:
        raise WithheldInputError(str(error)) from None
