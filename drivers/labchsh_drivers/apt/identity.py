"""What an APT controller says of itself."""

import re
import struct
from dataclasses import dataclass
from typing import Self

INFO_BYTES = 18
_TDC001_SERIALS = range(83_000_000, 84_000_000)
_STAGE_CODE = slice(76, 78)
# The protocol calls this field internal, so it is only a hint. A PRM1Z8 is 6.
_OTHER_STAGES = {
    2: "Z706",
    3: "Z712",
    4: "Z725",
    5: "CR1-Z7",
    7: "MTS25-Z8",
    8: "MTS50-Z8",
    9: "Z825",
    10: "Z812",
    11: "Z806",
}


@dataclass(frozen=True)
class AptIdentity:
    controller: str
    serial: int | None
    firmware: str | None
    other_stage: str | None
    """What a servo controller is set up for, if that is known and is no PRM1Z8."""

    @classmethod
    def parse(cls, info: bytes) -> Self:
        serial, name, _, minor, interim, major = struct.unpack_from("<I8sHBBB", info)
        if re.fullmatch("83[0-9]{6}", digits := f"{serial:x}"):  # as one TDC001 spells it
            serial = int(digits)
        controller = name.partition(b"\0")[0].decode("latin-1").strip()
        return cls(
            # The protocol gives the TDC001's serial numbers, but not the name that it reports.
            "TDC001" if serial in _TDC001_SERIALS else controller,
            serial,
            f"{major}.{interim}.{minor}",
            _OTHER_STAGES.get(int.from_bytes(info[_STAGE_CODE], "little")),
        )
