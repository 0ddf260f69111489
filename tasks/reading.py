"""From the source to the sample: retried while the source is away, and never for bad data."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import pandas as pd

from alpha_ewm import judging
from alpha_ewm.checks.outcome import ChecksFailedError
from alpha_ewm.data import reading, sampling
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.sources import SourceUnavailableError
from alpha_ewm.data.table import Table
from alpha_ewm.errors import ColumnError, InputError
from alpha_ewm.policies.policy import Policy, read_rows
from alpha_ewm.study.settings import ReadSettings, SampleSettings
from alpha_ewm.tasks.errors import WithheldInputError
from alpha_ewm.tasks.step import step


@step("reading", retry_on=SourceUnavailableError)
def read_table(settings: ReadSettings) -> Table:
    with _withholding_cells():
        return reading.read_table(settings)


@step("reading", retry_on=SourceUnavailableError)
def read_for_champions(
    settings: ReadSettings, champions: Mapping[float, Policy]
) -> tuple[Table, dict[float, pd.DataFrame]]:
    """With each champion's columns as it would read them, unless it cannot."""
    rows = {}
    with _withholding_cells(), reading.open_data(settings) as raw:
        table = reading.table_of(raw, settings)
        for alpha, policy in champions.items():
            with suppress(InputError):
                rows[alpha] = read_rows(policy, raw, settings.options)[0]
    return table, rows


@step("reading", retry_on=SourceUnavailableError)
def read_with(policy: Policy, settings: ReadSettings) -> tuple[Table, judging.Saved]:
    with _withholding_cells():
        return judging.read_with(policy, settings)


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
        summary = error.summary if isinstance(error, ColumnError) else ""
        raise WithheldInputError(str(error), summary) from None
