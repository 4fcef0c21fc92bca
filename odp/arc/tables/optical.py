"""Tables for images of the moons, and for positions used as data."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from odp.arc.fields import (
    BadKey,
    BodyOf,
    Duration,
    Estimable,
    File,
    In,
    Keys,
    Length,
    Moon,
    OneOf,
    Positive,
    Span,
    Table,
    Time,
    Triple,
    Uncertain,
    default,
)
from odp.catalog.scope import current_catalog
from odp.core.spelling.names import nearest

MAX_CAMPAIGN_IMAGES = 1500
MAX_POINTED_IMAGES = 500
"""Those whose three pointing angles are estimated. A fit's time grows with the cube of their number."""


@dataclass(frozen=True)
class _InPixels(In):
    def read(self, written: Any) -> Any:
        if not isinstance(written, str):
            return super().read(written)
        spelled, count = re.subn(r"(?i)(?:px|pix|pixels?)\s*$", "px", written)
        if not count:
            raise ValueError(f'{written!r} is not in pixels. Write it like "0.25 px"')
        return super().read(spelled)


Pixels = Annotated[float, _InPixels("px", positive=True)]
Fraction = Annotated[float, In("", non_negative=True)]
Spread = Annotated[float, In("rad", non_negative=True)]
Pair = tuple[float, float]


class CameraTable(Table):
    """The camera. For short, write the name of one in the catalog. The keys given here change that one's."""

    name: str = ""
    """A camera in the catalog. By default the spacecraft's own, if it has one there."""
    focal_length: Annotated[float, In("mm", positive=True)]
    """The focal length."""
    scale: Annotated[Pair, In("1/mm", 2, positive=True, one_for_all=True)]
    """Pixels and lines for each mm of the focal plane."""
    size: Annotated[Pair, _InPixels("px", 2, positive=True, one_for_all=True)]
    """How many pixels and lines an image has."""
    center: Annotated[Pair, _InPixels("px", 2, one_for_all=True)] | None = None
    """The pixel and line of the boresight, counted from zero; the image's middle by default."""
    distortion: Annotated[Triple, In("", 3)] = default([0, 0, 0])
    """a, b and c: a point x, y of the focal plane, in mm, is scaled by 1 + a r² + b y + c x."""

    @property
    def boresight_px(self) -> Pair:
        return self.center or ((self.size[0] - 1) / 2, (self.size[1] - 1) / 2)

    @classmethod
    def gather(cls, data: Keys) -> Keys:
        catalog = current_catalog()
        name = str(data.get("name", catalog.spacecraft.camera)).strip().lower()
        if name and name not in catalog.cameras:
            raise BadKey("name", f"the catalog has no camera {name!r}. {nearest(name, catalog.cameras)}")
        if not name and not data:
            raise ValueError(
                f"the catalog has no camera for {catalog.spacecraft.name}. Give its focal_length, scale and size"
            )
        return {**catalog.cameras.get(name, {}), **data}


class PhaseBias(Table):
    """How far a moon's measured centre lies toward the Sun, in its radii: Σ order_k sinᵏ(phase / 2)."""

    order0: Annotated[Estimable, Uncertain("")] = default(0.0)
    """The constant term. Here a sigma of "5 %" is of the radius."""
    order1: Annotated[Estimable, Uncertain("")] = default(0.0)
    """The term in sin(phase / 2)."""
    order2: Annotated[Estimable, Uncertain("")] = default(0.0)
    """The term in sin²(phase / 2)."""


class MoonImages(Table):
    """How one moon's images are weighted, if not like the rest."""

    use: bool = True
    """Whether to fit them."""
    sigma: Pixels | None = None
    """Its own `opnav.sigma`."""
    diameter_factor: Fraction | None = None
    """Its own `opnav.diameter_factor`."""


class Campaign(Span):
    """Images of one moon. Each is taken at its time, or as soon after it as the moon can be seen."""

    moon: Moon
    """The moon."""
    count: Annotated[int, Field(ge=1, le=MAX_CAMPAIGN_IMAGES)] | None = None
    """So many images, spread evenly from `start` to `end`."""
    interval: Duration | None = None
    """Or one image this often."""
    times: list[Time] | None = None
    """Or an image at each of these times."""
    max_phase: Spread = default("120 deg")
    """The largest Sun-moon-spacecraft angle. It keeps the camera from the Sun, too."""
    min_along_track: Annotated[float, In("", non_negative=True), Field(le=1)] = 0.0
    """Wait until this much of the moon's along-track motion, from 0 to 1, lies across the line of sight."""

    @model_validator(mode="after")
    def _scheduled(self) -> Self:
        self.exactly_one("count", "interval", "times")
        if self.count is not None and (self.start is None or self.end is None):
            raise BadKey("count", "needs a `start` and an `end` to spread the images between")
        return self


class SimulatedCampaign(Campaign):
    """Simulated images of one moon. Their noise is the sigma that the truth's `[opnav]` gives them."""

    stars: Annotated[int, Field(ge=0, le=100)] = 5
    """The stars in each image."""
    pointing_error: Spread = default("0.01 deg")
    """The sigma of the true pointing about the commanded one, on each axis."""
    noise_scale: Fraction = 1.0
    """Multiplies the noise."""
    radec: bool = False
    """Give right ascension and declination, in place of pixel, line and stars."""


class Opnav(Table):
    """Images of the moons against the stars."""

    files: list[File] = default([])
    """Image tables or astrometry tables. Where they overlap, the later one holds."""
    sigma: Pixels = default("0.25 px")
    """A moon's sigma is √(sigma² + (diameter_factor × its diameter)²). A row's own sigma takes this one's place."""
    diameter_factor: Fraction = 0.01
    """The part of the sigma that grows with the moon's apparent size."""
    sigma_scale: Positive = 1.0
    """Multiplies every moon's sigma."""
    star_sigma: Pixels = default("0.1 px")
    """A star's sigma, and the floor under a row's own."""
    pointing_sigma: Spread = default("1 deg")
    """The a priori sigma of each image's three pointing angles. Zero fixes them."""
    directions: Annotated[str, OneOf("apparent", "astrometric")] = "apparent"
    """Whether a moon's measured right ascension and declination include stellar aberration."""
    camera: CameraTable = default({})
    """The camera."""
    moons: dict[Moon, MoonImages] = default({})
    """Weights, by moon."""
    phase_bias: dict[Moon, PhaseBias] = default({})
    """Phase biases, by moon."""
    edits: dict[str, "ImageEdit"] = default({})
    """Images to leave out."""
    planned: dict[str, Campaign] = default({})
    """Images not yet taken, for `odp images`."""
    supposed_error: dict[Moon, Annotated[Triple, In("km", 3)]] = default({})
    """By moon, its true position less the arc's, radial, transverse and normal, for `odp images`."""

    @classmethod
    def gather(cls, data: Keys) -> Keys:
        return data | {"camera": {"name": data["camera"]}} if isinstance(data.get("camera"), str) else data


class ImageEdit(Span):
    """Images to leave out, by the time at which they were taken."""

    images: list[str] | None = None
    """Their names; all by default."""
    moons: list[Moon] | None = None
    """The moons; all by default."""


class Positions(Span):
    """Positions from an SPK, used as data."""

    spk: File
    """The SPK."""
    bodies: list[Annotated[str, BodyOf("spacecraft", "moons")]]
    """The bodies to fit. `moons` stands for all that the arc has."""
    interval: Duration = default("1 h")
    """The time between points. They run to `end`, or else the cut-off, or else the end of the SPK."""
    sigma: Length = default("10 m")
    """The sigma on each axis."""
