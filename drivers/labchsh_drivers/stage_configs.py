"""The bench keys of every stage driver, and what planning knows of each model."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from labchsh.plugin import DriverContext, Stage, StageConfig, StageProfile
from labchsh_drivers.apt_models import APT_MODELS
from labchsh_drivers.qcodes_keys import DottedName, QcodesKeys
from labchsh_drivers.stage_keys import Rate, SerialStageConfig, Timeout, spellings, whole_number


class ElliptecConfig(SerialStageConfig):
    address: str = "0"
    model: Annotated[Literal["ELL14"], spellings({"ELL14": "ELL14K?"})] = "ELL14"
    duty_cycle: float = Field(0.4, ge=0.01, le=1)

    @field_validator("address", mode="before")
    @classmethod
    def _one_hex_digit(cls, given: Any) -> str:
        text = str(given).strip().upper()
        if re.fullmatch(r"(0X?)?[0-9A-F]", text):
            return text[-1]
        if re.fullmatch(r"1[0-5]", text):
            return f"{int(text):X}"
        raise ValueError('must be one of "0" to "9" and "A" to "F"')

    def endpoint(self) -> tuple[str, str] | None:
        return (self.port, self.address) if self.port else None

    def profile(self) -> StageProfile:
        return StageProfile(
            speed_deg_s=430.0,
            acceleration_deg_s2=5000.0,  # not published: reaches full speed within 0.1 s
            overhead_s=0.042,  # 40 bytes at 9600 baud
            duty_cycle=self.duty_cycle,
            resolution_deg=360 / 143360,
            # The manual does not say what becomes of targets outside one turn.
            min_deg=0.0,
            max_deg=359.0,
            tolerance_deg=0.2,
            bus=f"elliptec {re.sub('(?i)^com', 'COM', self.port or '')}".strip(),
        )

    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.elliptec import Ell14

        return Ell14(name, context=context, **self.model_dump())


_APT_SPELLINGS = {
    "K10CR1": "K10CR1M?",
    "K10CR2": "K10CR2M?",
    "PRM1Z8": "KDC101|(KDC101)?(PRM1M?Z8|PRMTZ8M?)(KDC101)?|KPRM(1E|TE)M?",
}


class AptConfig(SerialStageConfig):
    model: Annotated[Literal["K10CR1", "K10CR2", "PRM1Z8"] | None, spellings(_APT_SPELLINGS)] = None
    """A K10CR names itself. A KDC101 cannot tell what it drives, so it needs this key."""
    speed_deg_s: Rate | None = None
    acceleration_deg_s2: float = Field(20.0, ge=1, le=20)
    backlash_deg: float = Field(1.0, ge=0, le=5)

    @model_validator(mode="after")
    def _within_rating(self) -> Self:
        model = self.model or "K10CR1"
        top_deg_s = APT_MODELS[model].top_speed_deg_s
        if (self.speed_deg_s or 0) > top_deg_s:
            raise ValueError(f"speed_deg_s must be at most {top_deg_s:g} for model {model}")
        return self

    def endpoint(self) -> tuple[str, str] | None:
        return (self.port, "") if self.port else None

    def profile(self) -> StageProfile:
        model = APT_MODELS[self.model or "K10CR1"]
        return StageProfile(
            speed_deg_s=self.speed_deg_s or model.top_speed_deg_s,
            acceleration_deg_s2=self.acceleration_deg_s2,
            overshoot_deg=self.backlash_deg,
            overhead_s=0.01,
            resolution_deg=1 / model.per_deg,
            tolerance_deg=model.tolerance_deg,
        )

    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.apt import AptStage

        return AptStage(name, context=context, **self.model_dump())


def _newport_profile(speed_deg_s: float | None, acceleration_deg_s2: float | None) -> StageProfile:
    """The stage behind a Newport controller is unknown until it is connected: a typical one."""
    return StageProfile(
        speed_deg_s=speed_deg_s or 20.0,
        acceleration_deg_s2=acceleration_deg_s2 or 80.0,
        overhead_s=0.06,
        resolution_deg=0.001,
        min_deg=-165.0,
        max_deg=165.0,
        tolerance_deg=0.05,
    )


class EspConfig(StageConfig):
    required_live = ("resource",)

    resource: str | None = Field(None, min_length=1)
    visa_library: str = "@py"
    baud_rate: int = Field(19200, ge=300, le=921_600)
    rtscts: bool = True
    timeout_s: Timeout = 1.0
    axis: Annotated[int, BeforeValidator(whole_number)] = Field(1, ge=1, le=3)
    model: Annotated[
        Literal["ESP300", "ESP301", "ESP302"] | None,
        spellings({name: name + "([123][NG])?" for name in ("ESP300", "ESP301", "ESP302")}),
    ] = None
    speed_deg_s: Rate | None = None
    acceleration_deg_s2: Rate | None = None

    def endpoint(self) -> tuple[str, str] | None:
        return (self.resource, f"axis {self.axis}") if self.resource else None

    def profile(self) -> StageProfile:
        return _newport_profile(self.speed_deg_s, self.acceleration_deg_s2)

    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.esp import EspAxis

        return EspAxis(name, context=context, **self.model_dump())


_SMC_SPELLINGS = {
    "SMC100": "SMC(100(CC|PP)?)?",
    "CONEX-CC": "CONEX(CC)?",
    "CONEX-AGP": "(CONEX)?(AGP|AGPR100P)",
}


class Smc100Config(SerialStageConfig):
    address: Annotated[int, BeforeValidator(whole_number)] = Field(1, ge=1, le=31)
    model: Annotated[Literal["SMC100", "CONEX-CC", "CONEX-AGP"], spellings(_SMC_SPELLINGS)] = (
        "SMC100"
    )
    speed_deg_s: Rate | None = None
    acceleration_deg_s2: Rate | None = None

    @model_validator(mode="after")
    def _piezo_has_one_speed(self) -> Self:
        if self.model == "CONEX-AGP" and (self.speed_deg_s or self.acceleration_deg_s2):
            raise ValueError("a CONEX-AGP has no speed_deg_s or acceleration_deg_s2; remove them")
        return self

    def endpoint(self) -> tuple[str, str] | None:
        return (self.port, f"address {self.address}") if self.port else None

    def profile(self) -> StageProfile:
        if self.model == "CONEX-AGP":
            return _newport_profile(1.5, 100).model_copy(update={"min_deg": 0.0, "max_deg": 340.0})
        return _newport_profile(self.speed_deg_s, self.acceleration_deg_s2)

    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.smc100 import Smc100

        return Smc100(name, context=context, **self.model_dump())


class ManualConfig(StageConfig):
    timeout_s: float = Field(3600.0, gt=0, le=86_400)
    """How long the operator may take."""

    def profile(self) -> StageProfile:
        return StageProfile(
            speed_deg_s=30.0,
            acceleration_deg_s2=100.0,
            overhead_s=5.0,
            resolution_deg=0.5,
            min_deg=0.0,
            max_deg=359.5,
            bus="operator",
        )

    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.manual import ManualStage

        return ManualStage(name, context=context, **self.model_dump())


class QcodesStageConfig(QcodesKeys, StageConfig):
    required_live = ("instrument",)

    parameter: DottedName = "position"
    readback: DottedName | None = None
    moving: DottedName | None = None
    homed: DottedName | None = None
    home: DottedName | None = None
    stop: DottedName | None = None
    units_per_deg: float = Field(1.0, gt=0)
    speed_deg_s: Rate = 10.0
    acceleration_deg_s2: Rate = 20.0
    tolerance_deg: float = Field(0.1, gt=0, le=2)
    timeout_s: Timeout = 5.0

    def endpoint(self) -> tuple[str, str] | None:
        return (self.instrument_key(), self.parameter) if self.instrument else None

    def profile(self) -> StageProfile:
        return StageProfile(
            speed_deg_s=self.speed_deg_s,
            acceleration_deg_s2=self.acceleration_deg_s2,
            tolerance_deg=self.tolerance_deg,
            # Its setter may block, and few drivers can be called from two threads.
            bus=self.instrument_key(),
        )

    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.qcodes_stage import QcodesStage

        return QcodesStage(name, context=context, **self.model_dump())
