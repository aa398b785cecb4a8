import re
from pathlib import Path

import numpy as np

import emgnet
from emgnet.evaluation.overrides import groups
from tests.helpers import train, write_files

ROOT = Path(__file__).parents[1]


def test_the_examples_of_extending_train_and_load(tmp_path, monkeypatch):
    files = {}
    for name, body in re.findall(
        r"```\w+\n# (\S+)\n(.*?)```", (ROOT / "docs/extending.md").read_text("utf-8"), re.S
    ):
        files[name] = files.get(name, "") + body
    write_files(tmp_path, files)
    (tmp_path / "lab/ann").mkdir(parents=True)
    rng = np.random.default_rng(0)
    for gesture, size in (("soft", 1), ("hard", 9)):
        for trial in (1, 2, 3):
            np.save(tmp_path / f"lab/ann/{gesture}{trial}.npy", rng.normal(0, size, (2, 2000)))
    monkeypatch.syspath_prepend(tmp_path)
    choices = ["data=lab", f"data.root={tmp_path / 'lab'}", "features=peak", "model=centroid"]
    results = train(tmp_path / "run", "--config-dir", tmp_path / "my_conf", *choices)
    assert results["summary"]["window_accuracy"] == 1
    decoder = emgnet.load(tmp_path / "run/decoders/subject-ann")
    assert {d.gesture for d in decoder.predict(rng.normal(0, 9, (2, 900)))} == {"hard"}


def test_every_option_is_documented_and_every_link_leads_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    text = "".join(page.read_text("utf-8") for page in pages)
    options = {option for own in groups().values() for option in own} - {"capgmyo_b", "capgmyo_c"}
    assert {option for option in options if option not in text} == set()
    for page in pages:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
