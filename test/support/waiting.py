"""Tests poll for what they expect. The limit only ends a test that has failed."""

import time

import pytest


def wait_for(condition, meanwhile=lambda: time.sleep(0.05), limit=90):
    deadline = time.monotonic() + limit
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail("what the test waited for did not happen")
        meanwhile()
    return result
