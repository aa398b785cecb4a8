"""Features as a scikit-learn transformer."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from emgnet.core.errors import EmgnetError, suggestion
from emgnet.core.layout import Layout, grid_for
from emgnet.data.preprocess import Preprocess
from emgnet.features.base import Feature, Stage
from emgnet.features.frontend import FrontEnd
from emgnet.features.maps import HOG

_LEAST_SAMPLES = 4
_STAGE_BATCH = 1024


class FeatureTransformer(TransformerMixin, BaseEstimator):
    """A scikit-learn transformer from EMG windows to their features.

    `X` is a `(windows, channels, time)` array or tensor, and the result a float32
    `(windows, features)` array. Windows are taken as they are: filter the signal before you cut
    it. The values are not standardised. A feature that learns from data, as `Covariance` does,
    learns in `fit`.

    Args:
        feature: A feature, or a list of features whose values are joined. It is never changed.
            Its settings are parameters such as `feature__max_imfs`; in a list, the feature's name
            comes first: `feature__hht__max_imfs`.
        rate_hz: The sampling rate.
        grid: The electrodes' places, for `HOG` and `AIH`: `[rows, columns]` if the channels run
            row by row, or else rows of channel indices, counted from 0.
        channels: The channels' names in `get_feature_names_out`, by default 1, 2, 3...

    Example:
        >>> import numpy as np
        >>> from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
        >>> from sklearn.pipeline import make_pipeline
        >>> from emgnet.features import HHT, FeatureTransformer
        >>> X, y = np.random.default_rng(0).normal(size=(40, 2, 250)), np.arange(40) % 2
        >>> features = FeatureTransformer(HHT(), rate_hz=1000)
        >>> make_pipeline(features, LinearDiscriminantAnalysis()).fit(X, y).predict(X).shape
        (40,)
    """

    def __init__(
        self,
        feature: Feature | Sequence[Feature],
        rate_hz: float,
        *,
        grid: Sequence[int] | Sequence[Sequence[int]] | np.ndarray | None = None,
        channels: Sequence[str] | None = None,
    ) -> None:
        self.feature, self.rate_hz, self.grid, self.channels = feature, rate_hz, grid, channels

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the windows' shape, and fit what the features learn. `y` is not used."""
        self._fit(_windows(X))
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """As `fit` and then `transform`, but the features are computed once."""
        windows = _windows(X)
        values = self._fit(windows)
        return self._staged(self._values(windows) if values is None else values)

    def transform(self, X: Any) -> np.ndarray:
        """`(windows, channels, time)` → `(windows, features)`."""
        check_is_fitted(self)
        windows, layout = _windows(X), self.front_.layout
        if windows.shape[1:] != (len(layout.channels), layout.samples):
            raise EmgnetError(
                f"X has windows of {windows.shape[1]} channels × {windows.shape[2]} samples, but "
                f"fit had {len(layout.channels)} × {layout.samples}. Cut them alike, or fit again."
            )
        return self._staged(self._values(windows))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """A name for each column, such as `hht/1/imf2/entropy`. `input_features` is not used."""
        check_is_fitted(self)
        return np.array(self.front_.names(), object)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments and, with `deep`, the features' settings."""
        params: dict[str, Any] = super().get_params(deep)
        for prefix, feature in self._prefixed() if deep else ():
            params |= {prefix + name: value for name, value in feature.settings().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set arguments, or features' settings. Those features are replaced by new ones.

        Args:
            **params: `feature`, `rate_hz`, `grid`, `channels`, or a feature's setting such as
                `feature__max_imfs`. `get_params` lists them all.
        """
        nested = {key: params.pop(key) for key in list(params) if key.startswith("feature__")}
        super().set_params(**params)
        if nested:
            self._features()
            known = self.get_params()
            if unknown := [key for key in nested if key not in known]:
                hint = suggestion(unknown[0], known)
                raise EmgnetError(f"FeatureTransformer has no parameter {unknown[0]}. {hint}")
            changed = [
                f.replace(**{k.removeprefix(p): v for k, v in nested.items() if k.startswith(p)})
                for p, f in self._prefixed()
            ]
            self.feature = changed[0] if isinstance(self.feature, Feature) else changed
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def _prefixed(self) -> list[tuple[str, Feature]]:
        """Each feature, with the prefix of its settings among the parameters."""
        if isinstance(self.feature, Feature):
            return [("feature__", self.feature)]
        listed = self.feature if isinstance(self.feature, list | tuple) else ()
        return [(f"feature__{f.name}__", f) for f in listed if isinstance(f, Feature)]

    def _features(self) -> list[Feature]:
        features = list(self.feature) if isinstance(self.feature, list | tuple) else [self.feature]
        if not features or len(features) != len(self._prefixed()):
            raise EmgnetError(
                f"feature={self.feature!r} is not a feature or a list of them. Pass an object from "
                "emgnet.features, as in FeatureTransformer(HHT(), rate_hz=1000)."
            )
        return [feature for _, feature in self._prefixed()]

    def _layout(self, count: int, samples: int) -> Layout:
        if not isinstance(self.rate_hz, Real) or not 0 < float(self.rate_hz) < math.inf:
            raise EmgnetError(f"rate_hz={self.rate_hz!r} is not a rate. Pass a positive number.")
        given = range(1, count + 1) if self.channels is None else self.channels
        names = tuple(map(str, given)) if np.ndim(given) == 1 else ()
        if len(names) != count or len(set(names)) != count:
            raise EmgnetError(
                f"channels={self.channels!r} does not name X's {count} channels. Pass a list of "
                f"{count} different names, or leave it out."
            )
        grid = None if self.grid is None else grid_for(self.grid, count, "X's")
        return Layout(float(self.rate_hz), names, samples, samples, grid)

    def _fit(self, windows: Tensor) -> Tensor | None:
        """Set the features up, and fit their stages.

        Returns the values before the stages if fitting needed them, and otherwise None.
        """
        features, layout = self._features(), self._layout(*windows.shape[1:])
        if layout.grid is None and (maps := [f for f in features if isinstance(f, HOG)]):
            raise EmgnetError(
                f"{type(maps[0]).__name__} needs an electrode grid. Pass grid=[rows, columns] to "
                "FeatureTransformer, or use Intensity()."
            )
        unfiltered = Preprocess(highpass_hz=None, lowpass_hz=None, notch_hz=None)
        self.front_ = FrontEnd(layout, unfiltered, features)
        self.stages_ = [feature.stage() for feature in self.front_.features]
        self.widths_ = [len(feature.names()) for feature in self.front_.features]
        if all(type(stage) is Stage for stage in self.stages_):
            return None
        values = self._values(windows)
        for stage, part in zip(self.stages_, values.split(self.widths_, 1), strict=True):
            stage.fit(part)
            stage.eval()
        return values

    @torch.no_grad()
    def _values(self, windows: Tensor) -> Tensor:
        """The features before their stages, computed on the windows' device."""
        values = torch.empty(len(windows), sum(self.widths_), dtype=torch.float32, device="cpu")
        size = self.front_.batch
        for batch, target in zip(windows.split(size), values.split(size), strict=True):
            target.copy_(self.front_.describe(batch).cpu())
        return values

    @torch.no_grad()
    def _staged(self, values: Tensor) -> np.ndarray:
        """Apply the stages, in place."""
        for rows in values.split(_STAGE_BATCH):
            for stage, part in zip(self.stages_, rows.split(self.widths_, 1), strict=True):
                part.copy_(stage(part))
        return values.numpy()


def _windows(X: Any) -> Tensor:
    """`X` as a finite float32 tensor of `(windows, channels, time)`."""
    if not isinstance(X, Tensor):
        try:
            array = np.asarray(X)
        except (ValueError, TypeError, RuntimeError):
            array = np.empty(0, object)
        if array.dtype.kind not in "fiu":
            raise EmgnetError(
                "X is not an array of real numbers. Pass (windows, channels, time), with every "
                "window of the same shape."
            )
        with np.errstate(over="ignore"):
            X = torch.from_numpy(np.require(array, np.float32, ["C", "W"]))
    if X.is_complex():
        raise EmgnetError("X is complex. Pass the real samples.")
    if X.ndim != 3 or not X.numel() or X.shape[2] < _LEAST_SAMPLES:
        raise EmgnetError(
            f"X has shape {tuple(X.shape)}. Pass (windows, channels, time), with at least "
            f"{_LEAST_SAMPLES} samples a window; for one channel that is X[:, None], and from "
            "(windows, time, channels) X.swapaxes(1, 2)."
        )
    windows: Tensor = X.detach().float().contiguous()
    if not all(map(math.isfinite, windows.aminmax())):
        place = ", ".join(map(str, (~windows.isfinite()).nonzero()[0].tolist()))
        raise EmgnetError(f"X[{place}] is NaN or infinite. Repair that window, or leave it out.")
    return windows
