"""What printouts, studies and plots call a model's parameters, controls and channels."""

from typing import Any


def param_labels(model: Any) -> tuple[str, ...]:
    return model.param_names or tuple(f"mu[{index}]" for index in range(model.params.shape[1]))


def control_labels(model: Any) -> tuple[str, ...]:
    count = model._surrogate.predictor.control_count
    return model.control_names or tuple(f"u[{index}]" for index in range(count))


def channel_labels(model: Any) -> tuple[str, ...]:
    """For people to read."""
    if model.channel_names:
        return model.channel_names
    # A field of one channel names it; of two such fields the later is the more specific.
    named = {part.start: name for name, part in model.fields.items() if part.stop == part.start + 1}
    return tuple(named.get(channel, f"channel {channel}") for channel in range(model.channels))


def channel_identifiers(model: Any) -> list[str]:
    """For files and programs: a channel's own name, or else its place in a field or the model."""
    if model.channel_names:
        return list(model.channel_names)
    names = [f"channel[{index}]" for index in range(model.channels)]
    # Fields may overlap, and the narrowest says most.
    for field, part in sorted(model.fields.items(), key=lambda item: item[1].start - item[1].stop):
        size = part.stop - part.start
        names[part] = [field] if size == 1 else [f"{field}[{index}]" for index in range(size)]
    return names
