"""The pipeline's steps as tasks, under the names that Prefect's UI shows, and their workers."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect.task_runners import ThreadPoolTaskRunner

from alpha_ewm.checks.outcome import ChecksFailedError
from alpha_ewm.common.threads import Mapper
from alpha_ewm.data.sample_builder import build_sample
from alpha_ewm.data.sources import SourceUnavailableError
from alpha_ewm.data.table import read_table
from alpha_ewm.data_checks.validator import Validator
from alpha_ewm.errors import ColumnError, InputError
from alpha_ewm.nuisances.fold_fit import FoldFit
from alpha_ewm.pipeline.steps import Steps
from alpha_ewm.study.option_groups import OperatingOptions
from alpha_ewm.tasks.cache import ArrayCache, cached
from alpha_ewm.tasks.faults import WithheldInputError
from alpha_ewm.tasks.step import Step, step
from alpha_ewm.tasks.workers import Workers

P = ParamSpec("P")
R = TypeVar("R")


def task_steps(mapper: Mapper, validator: Validator, cache: ArrayCache | None) -> Steps:
    """`Steps` with a task in the place of each."""
    plain = Steps(mapper)
    return Steps(
        mapper,
        check=step("checks", "{suite}")(validator.require_met),
        fit_fold=step("nuisances", "{fold.label}")(cached(plain.fit_fold, FoldFit, cache)),
        build_scores=step("score grid")(plain.build_scores),
        search=step("α-sweep", "{job.label}")(plain.search),
        wald=step("Wald inference")(plain.wald),
        held_out=step("held-out evaluation")(plain.held_out),
        bootstrap=step("bootstrap", "{draws.label}")(plain.bootstrap),
        cross_alpha=step("cross-α evaluation")(plain.cross_alpha),
        choose_answers=step("choosing the answers", "{job.label}")(plain.choose_answers),
        judge_answers=step("judging the answers")(plain.judge_answers),
        judge_rankings=step("judging the rankings")(plain.judge_rankings),
        judge_delivery=step("what the offers delivered")(plain.judge_delivery),
        sensitivity=step("sensitivity")(plain.sensitivity),
        assemble=step("results")(plain.assemble),
    )


def reading_step(function: Callable[P, R], name: str = "reading") -> Step[P, R]:
    """A task on the user's cells: tried again while the source is away, and never for bad data.

    Prefect and MLflow keep the text of a failure, so a refusal that may quote a cell is withheld.
    """

    @wraps(function)
    def withholding(*arguments: P.args, **named: P.kwargs) -> R:
        try:
            return function(*arguments, **named)
        except (SourceUnavailableError, ChecksFailedError):
            raise
        except InputError as error:
            summary = error.summary if isinstance(error, ColumnError) else ""
            raise WithheldInputError(str(error), summary) from None

    return step(name, retry_on=SourceUnavailableError)(withholding)


table_task = reading_step(read_table)
sample_task = reading_step(build_sample, "sample")


@contextmanager
def open_workers(options: OperatingOptions) -> Iterator[Workers]:
    """Use inside a flow. The flow then honours `threads` and `dask` however it was started."""
    threads = options.thread_count
    if options.dask:
        from alpha_ewm.tasks.cluster import open_cluster

        with open_cluster(options.dask, threads) as workers:
            yield workers
        return

    runner: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(max_workers=threads).__enter__()
    closing = threading.Thread(target=runner.__exit__, args=(None, None, None), daemon=True)
    interrupted = False
    try:
        yield Workers(runner)
    except BaseException as error:
        interrupted = not isinstance(error, Exception)
        raise
    finally:
        closing.start()
        # A compiled search cannot be interrupted, and Ctrl-C should not wait for it.
        closing.join(0.1 if interrupted else None)
