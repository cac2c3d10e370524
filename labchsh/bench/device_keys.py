"""The keys that describe the table itself: arms, plates and counter."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from labchsh.bench.driver_keys import CounterConfig, StageConfig, StageProfile
from labchsh.bench.plugins import COUNTERS, STAGES, installed, load_plugin
from labchsh.bench.section import AnyCase, Section

# Cautious for motorized mounts, whose makers state 0.1° or better.
_REPEATABILITY_DEG = 0.15
_PLAY_DEG = 0.3


class DeviceKeys(Section):
    """Keys beyond the declared ones belong to the driver, which checks them."""

    model_config = ConfigDict(extra="allow")

    driver: Annotated[str | None, AnyCase] = None


class Plate(DeviceKeys):
    zero_deg: float = Field(0.0, ge=-360, le=360)
    direction: Literal[1, -1] = 1
    retardance_waves: float
    min_deg: float | None = None
    max_deg: float | None = None
    resolution_deg: float | None = Field(None, ge=0, le=5)
    repeatability_deg: float | None = Field(None, ge=0, le=10)
    play_deg: float | None = Field(None, ge=0, le=10)

    @field_validator("direction", mode="before")
    @classmethod
    def _not_a_flag(cls, direction: object) -> object:
        if isinstance(direction, bool):  # true would pass for 1, whatever was meant by it
            raise ValueError("must be 1 or -1")
        return direction

    def driver_config(self) -> StageConfig | None:
        """The driver's own keys, with their defaults; None without a driver."""
        if self.driver is None:
            return None
        kind: type[StageConfig] = load_plugin(STAGES, self.driver)
        # A lab's own driver may have had a key of one of these names before the plates did.
        shared = {"repeatability_deg", "play_deg", "retardance_tolerance_waves"} & set(
            kind.model_fields
        )
        given = self.model_dump(include=shared & self.model_fields_set, exclude_none=True)
        return kind.model_validate((self.model_extra or {}) | given)

    def assumed_errors_deg(self, stage: StageProfile) -> dict[str, float]:
        """`repeatability_deg` and `play_deg`, as stated or else cautious for this stage."""
        usual = {
            # A hand sets a dial to about one of its divisions.
            "repeatability_deg": max(_REPEATABILITY_DEG, stage.resolution_deg),
            # A stage that overshoots always arrives from the same side.
            "play_deg": 0.0 if stage.overshoot_deg else _PLAY_DEG,
        }
        return usual | self.model_dump(include=set(usual), exclude_none=True)

    def profile(self) -> StageProfile:
        """The driver's figures, with this plate's own limits and resolution."""
        config = self.driver_config()
        own = self.model_dump(include={"min_deg", "max_deg", "resolution_deg"}, exclude_none=True)
        return (config.profile() if config else StageProfile()).model_copy(update=own)


class QuarterWavePlate(Plate):
    retardance_waves: float = Field(0.25, ge=0.1, le=0.4)


class HalfWavePlate(Plate):
    retardance_waves: float = Field(0.5, ge=0.35, le=0.65)
    retardance_tolerance_waves: float = Field(0.02, ge=0, le=0.15)


class Arm(Section):
    order: Annotated[list[str], AnyCase] = ["qwp", "hwp"]
    qwp: QuarterWavePlate = QuarterWavePlate()
    hwp: HalfWavePlate = HalfWavePlate()

    @field_validator("order")
    @classmethod
    def _known_order(cls, order: list[str]) -> list[str]:
        if order not in (["qwp", "hwp"], ["hwp", "qwp"], ["hwp"]):
            raise ValueError('must be ["qwp", "hwp"], ["hwp", "qwp"] or ["hwp"]')
        return order

    @model_validator(mode="after")
    def _no_stray_plate(self) -> Self:
        if "qwp" not in self.order and self.qwp.driver is not None:
            raise ValueError('order has no "qwp", yet one has a driver; add it, or remove its keys')
        return self

    @property
    def elements(self) -> dict[str, Plate]:
        """What stands in the beam, by the name of its dial, whatever the light meets first."""
        return {name: getattr(self, name) for name in self.dial_names() if name in self.order}

    @classmethod
    def dial_names(cls) -> list[str]:
        """Every element that an arm can have."""
        return [name for name in cls.model_fields if name != "order"]


class CounterKeys(DeviceKeys):
    detectors: Literal[2, 4] = 4
    accidental_window_ns: float | None = Field(None, gt=0, le=1e5)

    @model_validator(mode="after")
    def _detectors_of_the_driver(self) -> Self:
        if "detectors" not in self.model_fields_set and (kind := self.config_class()):
            self.__dict__["detectors"] = kind.supported_detectors[0]
        return self

    def config_class(self) -> type[CounterConfig] | None:
        if self.driver not in installed(COUNTERS):
            return None
        kind: type[CounterConfig] = load_plugin(COUNTERS, self.driver)
        return kind

    def driver_config(self) -> CounterConfig | None:
        if self.driver is None:
            return None
        config: CounterConfig = load_plugin(COUNTERS, self.driver).model_validate(self.model_extra)
        return config

    def accidental_window_s(self) -> float | None:
        if self.accidental_window_ns is not None:
            return self.accidental_window_ns * 1e-9
        config = self.driver_config()
        return config.accidental_window_s() if config else None
