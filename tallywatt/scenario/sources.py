"""The files that a scenario's keys may name."""

from typing import Any

from agents.sections import Quantity
from tallywatt.data.horizon import Horizon
from tallywatt.data.series import SeriesFiles
from tallywatt.io.sheet import Floats


class FileSources:
    """Each reader raises ValueError with the cause and the cure, to follow the name of the key."""

    def __init__(self, files: SeriesFiles, horizon: Horizon) -> None:
        self._files, self._horizon = files, horizon

    def series(self, written: object, quantity: Quantity) -> Floats:
        return self._files.reader(self._horizon)(written, quantity)

    def history(self, written: object) -> Any:
        from tallywatt.data.history import read_history

        return read_history(self._files, self._horizon, written)

    def network(self, written: object) -> Any:
        from tallywatt.data.networks.reader import named_network

        return named_network(self._files, written)
