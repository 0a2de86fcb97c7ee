"""What printouts, studies and plots call a model's parameters and channels."""

from typing import Any


def param_labels(model: Any) -> tuple[str, ...]:
    return model.param_names or tuple(f"mu[{index}]" for index in range(model.params.shape[1]))


def channel_labels(model: Any) -> tuple[str, ...]:
    if model.channel_names:
        return model.channel_names
    # A field of one channel names it; of two such fields the later is the more specific.
    named = {part.start: name for name, part in model.fields.items() if part.stop == part.start + 1}
    return tuple(named.get(channel, f"channel {channel}") for channel in range(model.channels))
