import pytest
from omegaconf import OmegaConf

from emgnet.evaluation.overrides import compose


@pytest.mark.parametrize(
    ("published", "departures", "ours"),
    [
        (
            "hht_dnn_paper",
            ["split.train_trials=null", "preprocess=denoise", "features=hht", "model=dnn"],
            "hht_dnn",
        ),
        ("td_paper", ["preprocess=denoise", "features=td8"], "td_svm"),
        ("td_paper", ["preprocess=denoise", "features=td8", "model=ffnn"], "td_ffnn"),
    ],
)
def test_the_documented_departures_lead_from_a_paper_to_our_recipe(published, departures, ours):
    def settings(*overrides):
        return {
            key: value
            for key, value in OmegaConf.to_container(compose(overrides)).items()
            if key != "out"
        }

    target = settings(f"+experiment={ours}")
    assert settings(f"+experiment={published}", *departures) == target
    for left_out in departures:
        others = [departure for departure in departures if departure != left_out]
        assert settings(f"+experiment={published}", *others) != target
