import time

from alpha_ewm.common.progress import status_line, track


def test_the_time_remaining_follows_the_pace_so_far():
    line = status_line("Searching", done=2, total=10, elapsed=130, at_last_step=120)
    assert line == "Searching: 2 of 10 done in 2 min, about 8 min remaining"


def test_only_a_long_step_prints(capsys):
    with track("Short", 1, after=60) as advance:
        advance()
    assert capsys.readouterr().err == ""
    printed = ""
    with track("Long [step]", 2, after=0):
        while "\n" not in printed:
            time.sleep(0.01)
            printed += capsys.readouterr().err
    assert printed.startswith("Long [step]: 0 of 2")
