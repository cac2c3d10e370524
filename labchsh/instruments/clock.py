"""The real clock."""

import time

from labchsh.instruments.stopping import StopFlag

POLL_S = 0.05


class SystemClock:
    def __init__(self, stop: StopFlag) -> None:
        self._stop = stop

    def now_s(self) -> float:
        return time.perf_counter()

    def unix_s(self) -> float:
        return time.time()

    def sleep(self, duration_s: float) -> None:
        end_s = self.now_s() + duration_s
        while (left_s := end_s - self.now_s()) > 0:
            self._stop.check()
            time.sleep(min(left_s, POLL_S))
