"""Where an arc's kinds of data are assembled. A new kind takes one line here."""

from odp.arc.schema import Arc
from odp.fitting.optical_source import OpticalSource
from odp.formats.read import read_tracking
from odp.formats.tracking import Tracking
from odp.measurements.base import EditLog, MeasurementSource
from odp.measurements.positions import PositionSource
from odp.measurements.radio.from_arc import RadioSource
from odp.simulation.tracking import simulate_tracking
from odp.simulation.truth import Truth


def radio_files(arc: Arc, truth: Truth | None) -> list[Tracking]:
    return [simulate_tracking(truth)] if truth else [read_tracking(arc.find(name)) for name in arc.tracking.files]


def read_sources(arc: Arc, truth: Truth | None, tally: EditLog) -> list[MeasurementSource]:
    return [
        RadioSource(arc, radio_files(arc, truth), tally),
        OpticalSource(arc, truth, tally),
        PositionSource(arc, tally),
    ]
