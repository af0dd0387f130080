"""Reading a chart's folder as TensorBoard does."""

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator


def scalars(folder, run):
    """By tag, a run's heights by step. No tag may go back in its steps, or meet one twice."""
    events = EventAccumulator(str(folder / "tensorboard" / run)).Reload()
    curves = {tag: events.Scalars(tag) for tag in events.Tags()["scalars"]}
    for points in curves.values():
        assert [point.step for point in points] == sorted({point.step for point in points})
    return {tag: {point.step: point.value for point in points} for tag, points in curves.items()}
