"""A policy as an MLflow model. MLflow copies this file into each model, and runs it on loading."""

import sys
from pathlib import Path
from typing import Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import set_model
from mlflow.pyfunc import PythonModel


class PolicyModel(PythonModel):
    def load_context(self, context: Any) -> None:
        try:
            from alpha_ewm import load_policy
        except ImportError:  # Where alpha-ewm is not installed, the model's own copy serves.
            sys.path.append(context.artifacts["library"])
            from alpha_ewm import load_policy

        self.policy = load_policy(Path(context.artifacts["policy"]))

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> Any:
        """Each row's arm: of two, 1 to treat and 0 not. Columns are matched by name."""
        from alpha_ewm import InputError

        # pandas would take a Polars or Arrow table for an array, and lose its columns' names.
        is_table = any(hasattr(model_input, one) for one in ("__arrow_c_stream__", "collect"))
        try:
            return self.policy.assign(model_input if is_table else pd.DataFrame(model_input))
        except InputError as error:
            # The scoring server shows the message of no other kind of error.
            raise MlflowException.invalid_parameter_value(str(error)) from None


set_model(PolicyModel())
