"""Settings of peak fitting, and of the mixing ratios that follow from the carbon response."""

from itertools import pairwise
from typing import Literal

from pydantic import Field, field_validator

from deltabus_contracts.lab.section import Section


class CarbonResponse(Section):
    """The major beam's area for a mass of carbon, the same for every compound after combustion."""

    area_per_ng: float = Field(gt=0)
    """In the signal's unit times seconds, for each ng of carbon."""
    u: float | None = Field(None, ge=0)
    """Its standard uncertainty."""
    pulse_amplitude: float | None = Field(None, gt=0)
    """The working-gas pulses' height when it was measured; by default, that in the period's first run."""
    sensitivity_drift: bool = True
    """Scale areas by the pulses' height. Turn it off if the working gas's pressure is not held steady."""
    volume_L: float | None = Field(None, gt=0)
    """The sampled volume, for runs that have no `volume_L` in the sample sheet."""
    volume_relative_u: float | None = Field(None, ge=0, lt=1)
    """Relative standard uncertainty of a sampled volume, such as 0.01."""
    repeatability: float | None = Field(None, ge=0, lt=1)
    """Relative standard deviation of an area from run to run, from trapping and transfer, such as 0.02."""
    temperature_K: float = Field(273.15, ge=200, le=400)
    """At which volumes are stated."""
    pressure_hPa: float = Field(1013.25, ge=100, le=2000)
    """At which volumes are stated."""


class FitSettings(Section):
    """For `integration = "fit"`."""

    shape: Literal["HVL", "EMG", "GMG", "GEMG5", "EMG+GMG"] = "EMG+GMG"
    """The function that is fitted to each peak."""
    refine_shape: bool = True
    """Where the function leaves more than noise, report a free shape that neighbouring peaks share."""
    baseline: Literal["auto", "logarithmic", "linear", "quadratic"] = "auto"
    """Fitted with the peaks of each section; `auto` takes the one that the data favour."""
    max_impurities: int = Field(4, ge=0, le=10)
    """How many peaks with no apex of their own may be added to a section."""
    min_impurity_share: float = Field(0.002, gt=0, lt=1)
    """The smallest such peak, as a share of its nearest neighbour's area."""
    min_signal_to_noise: float = Field(10.0, ge=5)
    """A peak's apex stands at least this many standard deviations of the baseline above its valleys."""
    min_r2: float = Field(0.995, ge=0, lt=1)
    """A section with a lower r², beyond what its noise explains, is flagged as a poor fit."""
    max_shift_s: float | None = Field(None, ge=0)
    """How far the listed compounds may move together; by default, five times their tolerance."""
    transfer_windows_s: list[tuple[float, float]] = []
    """From and to, for each time in which the column feeds the detector; peaks outside are not fitted."""
    pulse_background_s: float = Field(5.0, gt=0)
    """How long before a working-gas pulse its background is averaged."""
    carbon_response: CarbonResponse | None = None
    """With it, compounds that have `carbon_atoms` get a carbon mass and a mole fraction in ppt."""

    @field_validator("transfer_windows_s")
    @classmethod
    def _windows_are_in_order(cls, windows: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if any(start >= end for start, end in windows) or any(a[1] > b[0] for a, b in pairwise(windows)):
            raise ValueError("write each window as [from, to], in order of time and with no overlap")
        return windows
