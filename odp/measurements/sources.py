"""Where an arc's kinds of data are assembled. A new kind takes one line here."""

from odp.arc.schema import Arc
from odp.formats.read import read_tracking
from odp.measurements.base import Source, Tally
from odp.measurements.optical_source import OpticalSource
from odp.measurements.positions import PositionSource
from odp.measurements.radio_source import RadioSource
from odp.measurements.simulation import simulate_tracking
from odp.measurements.truth import Truth


def read_sources(arc: Arc, truth: Truth | None, tally: Tally) -> list[Source]:
    radio = [simulate_tracking(truth)] if truth else [read_tracking(arc.find(name)) for name in arc.tracking.files]
    return [
        RadioSource(arc, radio, tally),
        OpticalSource(arc, truth, tally),
        PositionSource(arc, tally),
    ]
