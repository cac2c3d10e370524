"""A link's record of its traffic, for bug reports."""

from pathlib import Path

from labchsh.instruments import traffic
from labchsh_drivers.transport.errors import spell

_LINE_BYTES = 512


class WireLog:
    def __init__(self, path: Path | None, device: str) -> None:
        rigs = traffic.current.get()
        self._traffic = rigs if rigs and rigs.device == device else traffic.Traffic(device, path)

    def add(self, mark: str, event: bytes | str) -> None:
        """Marks: > sent, < received, # a remark."""
        self._traffic.add(mark, spell(event) if isinstance(event, bytes) else event)

    def received(self, data: bytes, *, awaited: bool) -> None:
        for start in range(0, len(data), _LINE_BYTES):
            piece = spell(data[start : start + _LINE_BYTES])
            self.add("<", piece if awaited else piece + traffic.WAITING)

    def recent(self) -> str:
        return self._traffic.recent()
