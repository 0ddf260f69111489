"""A flow that takes a study, and shows Prefect the study without its secrets."""

import logging
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import Flow

from alpha_ewm.data.secrets import public_options, scrub, scrub_all
from alpha_ewm.study import Study
from alpha_ewm.tasks.orphans import claim

P = ParamSpec("P")
R = TypeVar("R")


def _without_secrets(record: logging.LogRecord) -> bool:
    record.msg, record.args = scrub(record.getMessage()), ()
    return True


# Prefect logs a link to each run, with any log-in that its own address holds.
logging.getLogger("prefect.flow_runs").addFilter(_without_secrets)


class StudyFlow(Flow[P, R]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        public = {
            name: public_options(value) if isinstance(value, Study) else value
            for name, value in parameters.items()
        }
        return scrub_all(super().serialize_parameters(public))


def study_flow(function: Callable[P, R]) -> StudyFlow[P, R]:
    """Like `@flow`. Results are never persisted, as Prefect would pickle people's rows."""
    return StudyFlow(
        fn=function, validate_parameters=False, persist_result=False, on_running=[claim]
    )
