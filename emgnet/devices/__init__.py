"""Live sources of EMG. Subclass `Source` for a device of your own."""

from emgnet.devices.source import Device, Disconnected, Source

__all__ = ["Device", "Disconnected", "Source"]
