import time


def wait_until(condition, what, seconds=60, poll_seconds=0.05):
    """Give the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(poll_seconds)
    return value
