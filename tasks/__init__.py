"""Prefect tasks: the method's steps, with caching, retries and MLflow logging around them."""

from alpha_ewm.tasks.environment import MLFLOW, NO_TELEMETRY, set_defaults
from alpha_ewm.tasks.proxies import bypass_proxy

# Here, so that it comes before the frameworks are imported by any command, deployment or worker.
set_defaults(NO_TELEMETRY | MLFLOW)
bypass_proxy()
