import pytest


class FakeClock:
    """Time passes only in `sleep`. `events` maps a moment to what happens once it is reached."""

    def __init__(self, now=0):
        self.now, self.events = now, {}

    def time(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        for moment in [moment for moment in sorted(self.events) if moment <= self.now]:
            self.events.pop(moment)()


@pytest.fixture
def clock():
    return FakeClock()
