"""Defaults that Prefect, MLflow and Great Expectations read when they are first imported."""

import os

LOOPBACK = ("127.0.0.1", "localhost", "::1")

# The data is about people, so nothing leaves the machine unless the user turns it on.
NO_TELEMETRY = {
    "DO_NOT_TRACK": "true",
    "GX_ANALYTICS_ENABLED": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
}

MLFLOW = {
    # Left alone, MLflow knocks at a dead server for four minutes. Our tasks do the retrying.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    # Else the lock file of whatever project is in the working folder is copied into each model.
    "MLFLOW_UV_AUTO_DETECT": "false",
    # The link that it prints for each run holds the tracking URI's password.
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}

# For commands only. Prefect's server still receives every log line.
QUIET = {
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
}


def set_defaults(settings: dict[str, str]) -> None:
    """Set the environment variables that the user has not."""
    for name, value in settings.items():
        os.environ.setdefault(name, value)
