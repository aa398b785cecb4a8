"""Recordings, the data sets that supply them, and the protocols that split their trials."""

from emgnet.data.dataset import Dataset
from emgnet.data.recording import Recording, Segment
from emgnet.data.sets.simulated import Simulated
from emgnet.data.sets.simulated_grid import SimulatedGrid
from emgnet.data.sources import Source

__all__ = ["Dataset", "Recording", "Segment", "Simulated", "SimulatedGrid", "Source"]
