"""Lab Streaming Layer: a stream of EMG in, and a stream of decisions out."""

import os
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from emgnet.core.errors import EmgnetError, listing, warn
from emgnet.core.settings import Positive
from emgnet.data.units import voltage
from emgnet.decoding.choosing import Decision
from emgnet.devices.gaps import Gaps
from emgnet.devices.source import Device, Disconnected, Driver, library, numbered

_BUFFER_S, _MOST_SAMPLES = 30, 4096  # a full buffer drops its oldest samples, which leaves a gap
_CONFIGS = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


def _pylsl() -> ModuleType:
    """Import pylsl and, unless the user has a config file, configure it.

    Its log is silenced, as it would break into the display. It also asks this computer's ports
    directly, since without multicast only one sender answers.
    """
    try:
        pylsl = library("pylsl", "pylsl")
    except (RuntimeError, AttributeError):  # no binary, or one without a function that it binds
        raise EmgnetError(
            "pylsl cannot load liblsl, which is missing, too old or for another processor. Run: "
            "pip install --upgrade pylsl. If that brings none, run: conda install -c conda-forge "
            "liblsl. If PYLSL_LIB is set, it must name a working liblsl file."
        ) from None
    configured = "LSLAPICFG" in os.environ or any(Path(p).expanduser().exists() for p in _CONFIGS)
    if not configured and hasattr(pylsl, "set_config_content"):
        with suppress(NotImplementedError):  # liblsl before 1.17.7
            pylsl.set_config_content("[log]\nlevel = -3\n[lab]\nKnownPeers = {127.0.0.1}\n")
    return pylsl


class Inlet(Driver):
    """The stream that `address` names or, without one, the only stream of type EMG.

    `address` may also be a source id. If some channels are described as EMG, the others are left
    out.
    """

    wait_s: Positive = 5.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._inlet: Any = None
        self._name = self.address
        self._first: Any = None  # the stream that was opened, to be found again

    def open(self) -> Device:
        pylsl = _pylsl()
        found = self._find(pylsl)
        if found.channel_format() == pylsl.cf_string or not found.nominal_srate():
            raise EmgnetError(
                f"The LSL stream {found.name()} holds events, not a signal at a steady rate. "
                "Name the EMG's stream, as in lsl:NAME."
            )
        self._inlet, self._name = pylsl.StreamInlet(found, _BUFFER_S, recover=False), found.name()
        try:
            info = self._inlet.info(self.wait_s)  # only this one has the channels' description
            self._inlet.open_stream(self.wait_s)
        except RuntimeError:  # pylsl's time-out or loss
            raise Disconnected(
                f"The LSL stream {self._name} does not answer. Check its sender."
            ) from None
        count, described = info.channel_count(), []
        channel = info.desc().child("channels").child("channel")
        for _ in range(count):
            described.append([channel.child_value(key) for key in ("label", "type", "unit")])
            channel = channel.next_sibling("channel")
        self._rows = [i for i in range(count) if described[i][1].upper() == "EMG"] or list(
            range(count)
        )
        names, _, units = zip(*(described[row] for row in self._rows), strict=True)
        if len(self._rows) < count:
            warn(f"Only the EMG channels of {self._name} are taken: {listing(names)}.")
        if self._first and self._first.source_id() != found.source_id():
            warn(f"The LSL stream {self._name} is back with another source id. Check its sender.")
        self._first, rate_hz = found, self.rate_hz or info.nominal_srate()
        self._gaps = Gaps(rate_hz)
        named = all(names) and len(set(names)) == len(names)
        unit = voltage(units[0] if len(set(units)) == 1 else "")
        return Device(rate_hz, names if named else numbered(len(names)), unit)

    def _find(self, pylsl: ModuleType) -> Any:
        for _ in range(max(1, round(self.wait_s))):
            every = pylsl.resolve_streams(1.0)  # direct queries begin after half a second
            fitting = self._fitting(every)
            if len(fitting) == 1:
                return fitting[0]
            if fitting:
                names = (f"{own.name()} (source id {own.source_id() or 'none'})" for own in fitting)
                raise Disconnected(
                    f"Several LSL streams fit: {listing(names)}. Name one, as in lsl:NAME or "
                    "lsl:SOURCE_ID, or stop the others."
                )
        wanted = f"named {self._name}" if self._name else "of type EMG"
        others = f", or name one of: {listing(own.name() for own in every)}" * bool(every)
        raise Disconnected(f"No LSL stream {wanted} was found. Start its sender{others}.")

    def _fitting(self, every: list[Any]) -> list[Any]:
        """The streams that may be the wanted one, by name, source id and type.

        Streams may share a name, as an armband's EMG and its orientation do.
        """
        if first := self._first:
            kind = first.name(), first.type()
            alike = [own for own in every if (own.name(), own.type()) == kind]
            alike = [own for own in alike if own.source_id() not in self._other_ids]
            return [own for own in alike if own.source_id() == first.source_id()] or alike
        named = [own for own in every if self.address in (own.name(), own.source_id())]
        emg = [own for own in (named if self.address else every) if own.type().upper() == "EMG"]
        fitting = emg or (named if self.address else [])
        self._other_ids: set[str] = {own.source_id() for own in every} - {
            own.source_id() for own in fitting
        }
        return fitting

    def read(self, timeout_s: float) -> np.ndarray:
        try:  # with a time-out, pull_chunk would wait until its buffer is full
            sample, stamp = self._inlet.pull_sample(timeout_s)
            if stamp is None:
                return np.empty((len(self._rows), 0))
            samples, stamps = self._inlet.pull_chunk(0.0, _MOST_SAMPLES)
        except RuntimeError:
            raise Disconnected(f"The LSL stream {self._name} has ended.") from None
        chunk = np.array([sample, *samples], np.float32).T[self._rows]
        return self._gaps.marked(chunk, np.array([stamp, *stamps]))

    def close(self) -> None:
        self._inlet = None


class Outlet:
    """Publishes each decision as three strings: gesture (or none), confidence and status."""

    def __init__(self, name: str) -> None:
        pylsl = _pylsl()
        info = pylsl.StreamInfo(
            name, "Markers", 3, pylsl.IRREGULAR_RATE, "string", f"emgnet-{name}"
        )
        channels = info.desc().append_child("channels")
        for label in ("gesture", "confidence", "status"):
            channels.append_child("channel").append_child_value("label", label)
        self._outlet = pylsl.StreamOutlet(info)

    def send(self, decision: Decision) -> None:
        self._outlet.push_sample(
            [decision.gesture or "", f"{decision.confidence:.4f}", decision.status]
        )
