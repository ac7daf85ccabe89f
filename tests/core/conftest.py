import signal

import pytest


@pytest.fixture
def ctrl_c_interrupts():
    """A shell's background job inherits an ignored SIGINT, and a test that waits for one would never end."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
