"""What a folder says when it was begun with other settings."""

import pytest

from emgnet import EmgnetError
from emgnet.evaluation import config, folder, overrides


@pytest.mark.parametrize(
    ("before", "now", "said"),
    [
        ("data=files data.root=me", "data.n_subjects=1", "data was files and is now simulated"),
        (
            "features=[hht,td8] model=lda",
            "features=td5 augment=noise model=knn",
            "features was hht + td8 and is now td5; model was lda and is now knn; "
            "augment was none and is now noise",
        ),
        (
            "seed=0",
            "data.subjects=[1,2] final_fit=true",
            "final_fit was false and is now true; data.subjects was null and is now [1,2]",
        ),
    ],
)
def test_differences_are_said_as_they_are_typed(tmp_path, before, now, said):
    old, new = (
        folder.identity(config.plain(overrides.compose([*text.split(), "out=."])))
        for text in (before, now)
    )
    folder.write(tmp_path / folder.SETTINGS, {"settings": old})
    with pytest.raises(EmgnetError) as error:
        folder.refuse_other(tmp_path, folder.SETTINGS, new)
    assert f"different settings: {said}. Choose" in str(error.value)
