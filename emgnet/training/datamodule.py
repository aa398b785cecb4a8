"""The LightningDataModule, through which every model gets its data."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import torch
from lightning import LightningDataModule
from torch import Tensor

from emgnet.core.errors import EmgnetError, listing, suggestion
from emgnet.core.layout import Layout, Window
from emgnet.core.settings import Count, Natural, Settings
from emgnet.data.dataset import Dataset, as_dataset
from emgnet.data.preprocess import Preprocess
from emgnet.data.splits import Fold, Split
from emgnet.decoding.tasks import Task, task_for
from emgnet.dsp.devices import has_float64
from emgnet.features import Feature, Raw
from emgnet.features.base import as_features
from emgnet.features.scaler import Scaler
from emgnet.models.base import Examples, Model, Network
from emgnet.models.custom import mark_trained, takes_plain_batches
from emgnet.training.augmentation import Augment, as_augmentations, check_trains_on_batches
from emgnet.training.batches import Batches, Served, ShuffledBatches, even_sizes, full_sizes
from emgnet.training.cache import FeatureCache
from emgnet.training.fold_data import Cuts, FoldData, Role
from emgnet.training.windowed import WindowedData
from emgnet.training.windows import SubjectWindows

_BATCH_SIZE, _VALIDATION_BATCH_SIZE = 64, 4096
Keys = Mapping[str, Any]


class _Loading(Settings):
    """The DataModule's `batch_size` and `seed`, as `Settings` so that they are checked."""

    batch_size: Count | None
    seed: Natural


class EMGDataModule(LightningDataModule):
    """One fold of a data set, for any LightningModule.

    A batch is `(x, y)`. `x` is `(batch, inputs)` features, standardised by the statistics of the
    training trials, and `y` indexes `classes`. Features are computed on the trainer's device when
    a loader is first asked for, and are cached on disk.

    If the data has continuous targets, `y` is `(batch, outputs)` floats: their values at each
    window's last sample, standardised by the training trials. `in_units` undoes that.

    Args:
        data: A data set, such as `Fingers(subjects=["1"])`, `Files(...)` or `Arrays(...)`.
        features: A feature, its name, or a list. With None, `x` is the filtered signal in its own
            unit, `(batch, channels, time)`.
        preprocess: A `Preprocess`, its keys as a dict, or `filter`, `denoise` or `none`.
        window: A `Window`, or its keys as a dict.
        split: A `Split`, its keys as a dict, or a protocol's name.
        fold: One of `folds`, or its index there. It must be given if there are several.
        augment: A callable on `(batch, channels, time)`, such as `emgnet.augment.Gain()`, its
            name, or a list. Training windows are then cut at any offset, and get their features
            batch by batch.
        background: Unlabelled everyday activity, in which no gesture is meant: a folder, a data
            set, `daily_life`, or `(channels, time)` signals. It becomes one more class, the last.
            By default it is what `emgnet record` saved with the trials, if anything.
        task: `commands` if each trial holds one quick gesture. Only the windows that end shortly
            after it then have its label, and the others are of the last class.
        batch_size: Windows in a batch of each process. By default 64, or what one of emgnet's
            networks asks for. `FFNN` and `Cascade` always take all windows at once.
        seed: For the order of the training batches, and their augmentation.
        cache: The keys `dir` and `max_gb` of the feature cache, as a dict.

    Raises:
        EmgnetError: If a setting is unknown or invalid. Faults of the data are raised when
            it is first read.

    Example:
        >>> from emgnet.data import Simulated
        >>> data = EMGDataModule(Simulated(n_subjects=1, n_sessions=1), features="td8")
        >>> data.setup("fit")
        >>> data.inputs, len(data.classes), next(iter(data.train_dataloader()))[0].shape
        (32, 6, torch.Size([64, 32]))
    """

    def __init__(
        self,
        data: Dataset,
        features: Feature | str | Sequence[Feature | str] | None = None,
        *,
        preprocess: Preprocess | Keys | str | None = None,
        window: Window | Keys | None = None,
        split: Split | Keys | str | None = None,
        fold: str | int | None = None,
        augment: Augment | str | Sequence[Augment | str] | None = None,
        batch_size: int | None = None,
        seed: int = 0,
        cache: FeatureCache | Keys | None = None,
        background: Any = None,
        task: Task | str | None = None,
    ) -> None:
        super().__init__()
        loading = _Loading(batch_size=batch_size, seed=seed)
        self.batch_size, self.seed = loading.batch_size, loading.seed
        self.serves_signal = features is None
        self.windowed = WindowedData(
            as_dataset(data),
            [Raw()] if features is None else as_features(features),
            Preprocess.of(preprocess),
            Window.of(window),
            Split.of(split),
            FeatureCache.of(cache),
            as_augmentations(augment),
            background,
            task_for(task, bool(as_dataset(data).targets)),
        )
        self._wanted: Fold | str | int | None = fold
        self._loaded: FoldData | None = None

    @property
    def folds(self) -> list[str]:
        """The names of the split's folds."""
        names = [fold.name for fold in self.windowed.folds]
        self.windowed.announce()
        return names

    def for_fold(self, fold: Fold | str | int) -> Self:
        """The same data and settings for another fold, without surveying the files again.

        Args:
            fold: One of `folds`, its index there, or a `Fold`.

        Returns:
            A new DataModule. This one keeps its fold.
        """
        other = copy.copy(self)
        other.trainer, other._wanted, other._loaded = None, fold, None
        return other

    @property
    def fold(self) -> Fold:
        """The chosen fold: its `name`, and its `train`, `validation` and `test` trials.

        Raises:
            EmgnetError: If there is no such fold, or there are several and none was chosen.
        """
        if isinstance(wanted := self._wanted, Fold):
            return wanted
        names = self.folds
        if wanted is None and len(names) > 1:
            raise EmgnetError(
                f"This data and split have {len(names)} folds, each for a model of its own: "
                f"{listing(names)}. Choose one with fold=, or loop: "
                "for name in data.folds: data.for_fold(name)."
            )
        if isinstance(wanted, str):
            if wanted not in names:
                raise EmgnetError(f"There is no fold {wanted}. {suggestion(wanted, names)}")
            wanted = names.index(wanted)
        if wanted not in (None, *range(-len(names), len(names))):
            raise EmgnetError(f"There is no fold {wanted}. Use a name, or 0 to {len(names) - 1}.")
        return self.windowed.folds[wanted or 0]

    @property
    def classes(self) -> tuple[str, ...]:
        """The gestures' names, which `y` indexes. With a background, the last is `(background)`.

        With continuous targets they are the `outputs`, so their number always sizes a network.
        """
        return tuple(self.windowed.classes(self.fold))

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the continuous targets; empty without any."""
        return self.windowed.survey.outputs

    def in_units(self, y: Tensor) -> Tensor:
        """Convert standardised targets, or a model's outputs, to the targets' own units.

        Args:
            y: `(batch, outputs)`.

        Returns:
            The same shape, on the same device.

        Raises:
            EmgnetError: If the data has no continuous targets.
        """
        if not self.outputs:
            raise EmgnetError("This data has no continuous targets. Name them in its targets=.")
        mean, scale = self.load().target_scaling
        return y * scale.to(y.device) + mean.to(y.device)

    @property
    def inputs(self) -> int:
        """`x.shape[1]`: the number of features or, with `features=None`, of channels."""
        return len(self.layout.channels if self.serves_signal else self.windowed.front.names())

    @property
    def layout(self) -> Layout:
        """The windows' `rate_hz`, `channels`, `samples`, `step` and `grid`."""
        return self.windowed.front.layout

    def prepare_data(self) -> None:
        """Download the data set, if it is absent and can be."""
        _ = self.windowed.dataset.files

    def setup(self, stage: str | None = None) -> None:
        """Read and check the recordings, and divide their trials."""
        _ = self.fold

    def train_dataloader(self) -> Batches:
        """Training batches `(x, y)`, shuffled each epoch. Under DDP, each process gets a share."""
        network, trainer = self._network, self.trainer
        if trainer:
            mark_trained(trainer.lightning_module)
        x, y = self._served("train")
        if network and isinstance(x, Cuts):  # each draw differs, so a window may come up often
            size, most = network.batches(len(y))
            times = -(-size * most // len(y)) if most else network.examples_a_window()
            x, y = x.drawn(network.drawn).repeated(times), torch.cat([y] * times)
        rank, world = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        if network and (network.full_batch or not self.batch_size):
            size, most = network.batches(len(y))
            sizes = even_sizes(len(y), max(size, 4 * world), most)
        else:
            sizes = full_sizes(len(y), (self.batch_size or _BATCH_SIZE) * world, 2 * world)
        batches = ShuffledBatches((x, y), sizes, self.seed, rank, world)
        return batches.frozen() if getattr(trainer, "overfit_batches", 0) else batches

    def val_dataloader(self) -> Batches | list[Batches]:
        """Validation batches; none with one training trial. Under DDP, each process gets all."""
        size = self.batch_size or (_VALIDATION_BATCH_SIZE if self._network else _BATCH_SIZE)
        return Batches(self._served("validation"), size) if self.fold.validation else []

    def test_dataloader(self) -> Batches:
        """The windows that `emgnet train` scores, in the order of its `predictions.csv`."""
        return Batches(self._served("test"), self.batch_size or _BATCH_SIZE)

    def predict_dataloader(self) -> Batches:
        """The same as `test_dataloader`."""
        return self.test_dataloader()

    def load(
        self, device: str = "cpu", inspect: Callable[[str, SubjectWindows], None] | None = None
    ) -> FoldData:
        """Internal: the fold's windows, computed on the trainer's device or else on `device`."""
        if self._loaded is None:
            if self.trainer and has_float64(self.trainer.strategy.root_device):
                device = str(self.trainer.strategy.root_device)  # some features need float64
            self._loaded = self.windowed.load(self.fold, device, inspect)
        return self._loaded

    def scaler(self, model: Model | None) -> Scaler:
        """Internal: the `Scaler` for `model`'s inputs; with None, for a module of your own."""
        plain = None if self.serves_signal else True
        return self.load().scaler(model.standardised if model else plain)

    def examples(self, role: Role, model: Model | None) -> Examples:
        """Internal: all inputs and labels of the training, validation or test trials at once."""
        x, y = self.load().staged(role)
        return self.scaler(model).scaled(x), y

    @property
    def _network(self) -> Network | None:
        """The emgnet network that the trainer trains; None for a user's own module."""
        network = getattr(self.trainer and self.trainer.lightning_module, "network", None)
        return None if takes_plain_batches(network) else network

    def _served(self, role: Role) -> Served:
        """A loader's inputs and labels: tensors, or `Cuts` if windows are cut batch by batch."""
        data, network = self.load(), self._network
        if self.serves_signal and not network:
            cuts, y = data.cuts(role)
            return cuts.drawn() if role == "train" and data.augment else cuts, y
        any_offset = data.any_offset and network and network.any_offset
        if role == "train" and (data.augment or any_offset):
            check_trains_on_batches(network, data.augment)
            cuts, y = data.cuts(role)
            return cuts.drawn(data.front.values, self.scaler(network).inputs), y
        examples = self.examples(role, network)
        if network and role != "test":
            return network.examples(examples, training=role == "train")
        return examples
