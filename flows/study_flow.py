"""A flow that takes a study, and shows Prefect the study without its secrets."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import Flow

from alpha_ewm.data.secrets import public_options, scrub_all
from alpha_ewm.study import Study
from alpha_ewm.tasks.crashes import claim

P = ParamSpec("P")
R = TypeVar("R")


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
