"""A decoder's folder: a description in JSON, weights as safetensors, and a checksum of both."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from pydantic import TypeAdapter

from emgnet import __version__
from emgnet.core.errors import EmgnetError
from emgnet.core.layout import Layout
from emgnet.core.seeding import seeded
from emgnet.core.storage import read_json, replacing, write_json
from emgnet.data.preprocess import Preprocess
from emgnet.decoding.classifier import Classifier
from emgnet.decoding.limits import Limits
from emgnet.decoding.profile import Pattern
from emgnet.decoding.readout import Readout
from emgnet.decoding.strength import Strength
from emgnet.features.base import Feature
from emgnet.features.frontend import FrontEnd
from emgnet.models.base import Model
from emgnet.models.custom import Custom

# Format 2 lacks a background, strength and some limits; format 1 all limits, and the pattern.
_FORMAT = 3
_DESCRIPTION, _WEIGHTS = "decoder.json", "weights.safetensors"
_REMEDY = "Copy the decoder's whole folder again, or train again."
Parts = tuple[FrontEnd, Classifier, Sequence[str], bool]  # with the classes, and whether simulated


def write(folder: str | PathLike[str], parts: Parts) -> None:
    front, classifier, classes, simulated = parts
    target = Path(folder).resolve()
    if target.exists() and (
        target.is_file() or {p.name for p in target.iterdir()} - {_DESCRIPTION, _WEIGHTS}
    ):
        raise EmgnetError(f"{folder} holds other things than a decoder. Name a new folder.")
    state = classifier.state_dict()
    for prefix, own in (
        ("limits.", classifier.limits),
        ("pattern.", classifier.pattern),
        ("strength.", classifier.strength),
    ):
        state |= {k: torch.from_numpy(v) for k, v in own.stored(prefix).items()} if own else {}
    weights = safetensors.torch.save({k: v.contiguous().clone() for k, v in state.items()})
    description = {
        "format": _FORMAT,
        "emgnet": __version__,
        "task": classifier.task,
        "classes": classes,
        "simulated": simulated,
        "layout": dataclasses.asdict(front.layout),
        "preprocess": front.preprocess.settings(),
        "features": [feature.describe() for feature in front.features],
        "channel_order": front.order,
        "model": classifier.recipe,
        "chosen": classifier.chosen,
        "people": classifier.people,
    }
    with replacing(target) as draft:
        write_json(draft / _DESCRIPTION, description | {"sha256": _digest(description, weights)})
        (draft / _WEIGHTS).write_bytes(weights)


def classes_of(folder: Path) -> list[str]:
    return list(read_json(folder / _DESCRIPTION, _FORMAT, _REMEDY)["classes"])


def _digest(description: dict[str, Any], weights: bytes) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode() + weights).hexdigest()


def read(folder: str | PathLike[str], network: torch.nn.Module | None) -> Parts:
    folder = Path(folder)
    if not (folder / _DESCRIPTION).is_file():
        inner = [*folder.glob(f"*/{_DESCRIPTION}"), *folder.glob(f"decoders/*/{_DESCRIPTION}")]
        example = min(inner).parent if inner else "RUN/decoders/FOLD"
        raise EmgnetError(f"{folder} has no {_DESCRIPTION}. Name a decoder, such as {example}.")
    description = read_json(folder / _DESCRIPTION, _FORMAT, _REMEDY)
    try:
        weights = (folder / _WEIGHTS).read_bytes()
    except OSError as error:
        raise EmgnetError(
            f"{folder / _WEIGHTS} cannot be read: {error.strerror}. {_REMEDY}"
        ) from None
    if description.pop("sha256", None) != _digest(description, weights):
        raise EmgnetError(
            f"{folder} is damaged: {_DESCRIPTION} or {_WEIGHTS} no longer matches the checksum "
            f"that was saved with it. {_REMEDY}"
        )
    try:
        return _build(description, safetensors.torch.load(weights), network)
    except (KeyError, TypeError, ValueError, RuntimeError, safetensors.SafetensorError) as error:
        cause = error if isinstance(error, EmgnetError) else f"{error!r}. {_REMEDY}"
        raise EmgnetError(f"{folder} cannot be loaded: {cause}") from None


def _build(
    description: dict[str, Any], state: dict[str, torch.Tensor], network: torch.nn.Module | None
) -> Parts:
    """A decoder's parts, from the content of its two files."""
    front = FrontEnd(
        TypeAdapter(Layout).validate_python(description["layout"]),
        Preprocess.from_settings(description["preprocess"]),
        [Feature.from_description(feature) for feature in description["features"]],
        description["channel_order"],
    )
    classes = description["classes"]
    model = Model.from_description(description["model"])
    if isinstance(model, Custom):
        if network is None:
            raise EmgnetError(
                f"it holds the weights of a {model.kind}, and no code. From Python, make one and "
                "pass it: emgnet.load(folder, network=...)."
            )
        model.module = network
    with seeded(0):
        sized = model.replace(**description["chosen"])
        sized.build(len(front.names()), len(classes), front.layout)
        classifier = Classifier(sized, front, len(classes))
    classifier.recipe, classifier.chosen = model.describe(), description["chosen"]
    classifier.task = description.get("task", classifier.task)
    if classifier.task == "regression":
        classifier.readout = Readout(front.layout, len(classes))
    classifier.people = description.get("people", [])
    prefixes = "limits.", "pattern.", "strength."
    arrays = {k: state.pop(k).numpy() for k in list(state) if k.startswith(prefixes)}
    classifier.strength = Strength.restored("strength.", arrays)
    classifier.limits = Limits.restored("limits.", arrays)
    classifier.pattern = Pattern.restored("pattern.", arrays)
    for name, buffer in classifier.named_buffers():  # such as support vectors, sized by the fit
        if name in state and not torch.nn.parameter.is_lazy(buffer):
            buffer.resize_(state[name].shape)
    try:
        classifier.load_state_dict(state)
    except RuntimeError as error:
        if not isinstance(model, Custom):
            raise
        cause = str(error).splitlines()[-1].strip()
        raise EmgnetError(
            f"network is not built like the {model.kind} that was saved ({cause})"
        ) from None
    return front, classifier, classes, description["simulated"]
