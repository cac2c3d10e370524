"""The scales of Thorlabs' APT rotation stages, in controller units."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AptModel:
    controller: str
    per_deg: float
    per_deg_s: float
    per_deg_s2: float
    top_speed_deg_s: float
    tolerance_deg: float
    homing_velocity: int
    """10°/s in the controller's units, as the vendor's software sends it."""


APT_MODELS = {
    "K10CR1": AptModel("K10CR1", 409600 / 3, 7329109, 1502, 10.0, 0.01, 73300775),
    "K10CR2": AptModel("K10CR2", 409600 / 3, 7329109, 1502, 20.0, 0.01, 73300775),
    "PRM1Z8": AptModel("KDC101", 1919.6418578623391, 42941.66, 14.66, 25.0, 0.05, 429417),
}
