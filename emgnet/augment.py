"""Augmentations of training windows, for `augment=`."""

from emgnet.training.augmentation import (
    Augmentation,
    ChannelDropout,
    Gain,
    Noise,
    TimeShift,
    TimeStretch,
    Turn,
)

__all__ = ["Augmentation", "ChannelDropout", "Gain", "Noise", "TimeShift", "TimeStretch", "Turn"]
