import numpy as np

from emgnet.decoding.choosing import Assessment, Chooser
from tests.helpers import layout

SURE = {"a": [1.0, 0.0], "b": [0.0, 1.0], "?": [0.5, 0.5], "~": [0.8, 0.2]}
WAIT = 4


def steadily(windows):
    choose = Chooser(layout(), "ab", steady=True)
    found = [
        choose(Assessment(0, None, "fault") if w == "!" else Assessment(0, np.array(SURE[w]), "ok"))
        for w in windows
    ]
    return "".join(d.gesture or d.status[0] for d in found)


def test_a_gesture_begins_after_a_wait_and_outlasts_a_flicker():
    assert steadily("a" * WAIT + "ba??a") == "u" * (WAIT - 1) + "a" * 6
    assert steadily("a" * 8 + "b" * 8) == "u" * (WAIT - 1) + "a" * 8 + "b" * (9 - WAIT)
    assert steadily("~" * 11) == "u" * 9 + "aa"  # 17 / (ln 4 + 0.4) is 9.5
    assert set(steadily("ab" * 10)) == {"u"}


def test_a_fault_ends_a_gesture_at_once():
    assert steadily("a" * WAIT + "!" + "a" * WAIT).endswith("af" + "u" * (WAIT - 1) + "a")
