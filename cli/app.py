"""The commands, and how each kind of failure becomes a message and an exit status."""

import gc
import os
import signal
import sys
import traceback
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from alpha_ewm import InputError, __version__
from alpha_ewm.cli.terminal import complain, plain_warnings
from alpha_ewm.tasks.environment import QUIET, set_defaults
from alpha_ewm.tasks.faults import ServiceError, WithheldInputError, full_disks
from alpha_ewm.tasks.shell import write_utf8

DONE, FAULT, BAD_INPUT, CHECKS_FAILED, INTERRUPTED = 0, 1, 2, 3, 128 + signal.SIGINT

# A command's module is imported only when the command is used.
COMMANDS = {
    "demo": ("run_commands:demo", "Run the main job on built-in simulated data."),
    "run": ("run_commands:run", "Learn whom to treat, and how good the rules are."),
    "check": ("check_command:check", "Read and check the data only."),
    "assign": ("assign_command:assign", "Apply a policy to new rows."),
    "evaluate": ("run_commands:evaluate", "Judge a saved rule on another study."),
    "simulate": (
        "simulate_commands:simulate",
        "Measure regret and coverage where the truth is known.",
    ),
    "twin": ("simulate_commands:twin", "Train a synthetic twin of a study, to simulate on."),
    "replicate": ("simulate_commands:replicate", "Make the paper's tables and figures again."),
    "retrain": (
        "retrain_commands:retrain",
        "Learn on refreshed data, and promote where justified.",
    ),
    "schedule": ("retrain_commands:schedule", "Retrain on a schedule, as a Prefect deployment."),
    "history": ("champion_commands:history", "List the decisions about the rules in force."),
    "promote": ("champion_commands:promote", "Put a registered version in force by hand."),
    "rollback": ("champion_commands:rollback", "Put the previous champion back in force."),
    "report": ("saved_commands:report", "Rebuild the report in a results folder."),
    "log": ("saved_commands:log", "Record a results folder in MLflow."),
    "migrate": ("saved_commands:migrate", "Back up an older MLflow store, and update it."),
    "ui": ("saved_commands:ui", "Open the MLflow UI on this store."),
}

app = App(
    name="alpha-ewm",
    help="Learn whom to treat so that the worst-off gain most.",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
)
for position, (name, (target, summary)) in enumerate(COMMANDS.items()):
    app.command(f"alpha_ewm.cli.{target}", name=name, help=summary, sort_key=position)


def execute(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    if not _debugging():
        set_defaults(QUIET)
    try:
        with plain_warnings(frameworks=_debugging()):
            app(arguments, print_error=False, exit_on_error=False, result_action="return_value")
    except KeyboardInterrupt:
        return _fail("interrupted.", INTERRUPTED)
    except SystemExit as stop:
        if stop.code != INTERRUPTED:  # Cyclopts turns Ctrl-C into an exit.
            raise
        return _fail("interrupted.", INTERRUPTED)
    except CycloptsError as error:
        error.verbose = False
        return _fail(f"{str(error).strip()}\nAdd --help to see what the command takes.", BAD_INPUT)
    except WithheldInputError as error:
        return _fail(error.reason, BAD_INPUT)
    except InputError as error:
        from alpha_ewm.checks.outcome import ChecksFailedError

        return _fail(
            str(error), CHECKS_FAILED if isinstance(error, ChecksFailedError) else BAD_INPUT
        )
    except BrokenPipeError:  # Whoever was reading our output has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAULT
    except (ServiceError, OSError) as error:
        return _fail(str(error), FAULT)
    except MemoryError:
        return _fail('out of memory. Use fewer "threads", covariates or rows.', FAULT)
    except Exception as error:
        return _fail(
            f"unexpected {type(error).__name__}: {error}\n"
            "Run it again with ALPHA_EWM_DEBUG=1 to see where, and please report it.",
            FAULT,
        )
    return DONE


def main() -> None:
    write_utf8()
    status = execute(sys.argv[1:])
    if status in (INTERRUPTED, FAULT):
        # A plain exit would wait for threads that still search, or still call a dead server.
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()  # Spares the exit a search of every imported object for garbage.
    sys.exit(status)


def _debugging() -> bool:
    return os.environ.get("ALPHA_EWM_DEBUG", "0") not in ("", "0")


def _fail(message: str, status: int) -> int:
    from alpha_ewm.data.secrets import scrub

    if _debugging():
        complain(scrub(traceback.format_exc()))
    complain(f"error: {scrub(message)}{full_disks() if status == FAULT else ''}")
    return status
