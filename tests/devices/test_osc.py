"""`emgnet live --osc`, heard by python-osc's own server on loopback."""

import json
import signal
import sys
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from emgnet import Decision, EmgnetWarning, live
from emgnet.devices.osc import OscOutlet
from tests.devices.clock import Clock

osc_server = pytest.importorskip("pythonosc.osc_server")
ROOT = Path(__file__).parents[2]
DECODER, SCRIPTED = (
    str(ROOT / "tests/fixtures/format_3/held"),
    "python:tests.devices.fakes.Scripted:",
)
STOP = [("stop",), ("gesture", ""), ("strength", 0), ("status", "lost")]


@pytest.fixture
def receiver():
    from pythonosc.dispatcher import Dispatcher

    dispatcher, heard = Dispatcher(), []
    dispatcher.map("/emgnet/*", lambda address, *values: heard.append((address[8:], *values)))
    with osc_server.BlockingOSCUDPServer(("127.0.0.1", 0), dispatcher) as server:

        def drain():
            server.timeout, count = 0, -1
            while count < len(heard):
                count = len(heard)
                server.handle_request()
            return heard

        server.address, server.drain = f"localhost:{server.server_address[1]}", drain
        yield server


def test_each_decision_is_sent_and_then_a_stop(receiver, capsys, monkeypatch):
    Clock().install(monkeypatch)
    live.main([DECODER, f"{SCRIPTED}xn", "--osc", receiver.address])
    lines, expected = [json.loads(line) for line in capsys.readouterr().out.splitlines()], []
    for line in lines:
        strength = pytest.approx(line["strength"], abs=1e-4)
        said = [("gesture", line["gesture"]), ("strength", strength), ("status", "ok")]
        expected += said if line["gesture"] else STOP
    assert receiver.drain() == expected + 3 * STOP
    assert [status for status, _ in groupby(line["status"] for line in lines)] == [
        "ok",
        "lost",
        "ok",
    ]


def test_values_a_fault_and_a_gesture_without_strength(receiver):
    outlet = OscOutlet(receiver.address)
    outlet.send(Decision(1, 0, None, 0, values=(np.float32(0.5), -2)))
    outlet.send(Decision(1, 0, None, 0, "fault"))
    outlet.send(Decision(1, 0, "Faust ü", 1))
    outlet.close()
    assert receiver.drain()[:10] == [
        *[("gesture", ""), ("strength", 0), ("values", 0.5, -2), ("status", "ok")],
        *[*STOP[:3], ("status", "fault")],
        *[("gesture", "Faust ü"), ("status", "ok")],
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 0), ("SIGTERM", 143), ("SIGHUP", 129)])
def test_a_signal_to_end_sends_a_stop(receiver, monkeypatch, name, code):
    number = getattr(signal, name)
    Clock().install(monkeypatch)
    monkeypatch.setattr("emgnet.cli.live._show_decision", lambda *_: signal.raise_signal(number))
    before = signal.signal(number, signal.SIG_DFL if code else signal.default_int_handler)
    try:
        with pytest.raises(SystemExit, match=str(code)):
            sys.exit(live.main([DECODER, f"{SCRIPTED}xx", "--osc", receiver.address]) or 0)
    finally:
        signal.signal(number, before)
    assert receiver.drain()[0] == ("gesture", "open") and receiver.drain()[3:] == 3 * STOP


def test_an_absent_receiver_is_not_waited_for(receiver, monkeypatch):
    outlet = OscOutlet(receiver.address)
    receiver.server_close()
    assert not outlet._client._sock.getblocking()
    for _ in range(100):
        outlet.send(Decision(1, 0, "fist", 1))

    def unreachable(*_):
        raise OSError(101, "Network is unreachable")

    monkeypatch.setattr(outlet._client, "send", unreachable)
    with pytest.warns(EmgnetWarning, match="unreachable") as said:
        outlet.close()
    assert len(said) == 1


@pytest.mark.parametrize("address", ["", "9000", "localhost", "localhost:0", "localhost:70000"])
def test_a_bad_address_is_refused(refused, address):
    assert "is not HOST:PORT" in refused(live.main, DECODER, f"{SCRIPTED}x", "--osc", address)
