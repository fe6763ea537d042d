"""What `status` shows, for Prometheus. It is served on loopback alone."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tallywatt.errors import InputError


class Series(NamedTuple):
    name: str
    meaning: str
    values: Mapping[Any, float]
    """By the values of its labels."""
    labels: tuple[str, ...] = ()
    kind: Literal["gauge", "counter"] = "gauge"


class _Collector(Collector):
    def __init__(self, read: Callable[[], Iterable[Series]]) -> None:
        self._read = read

    def collect(self) -> Iterator[Metric]:
        for each in self._read():
            kind = GaugeMetricFamily if each.kind == "gauge" else CounterMetricFamily
            family = kind(f"tallywatt_{each.name}", each.meaning, labels=each.labels)
            for labels, value in each.values.items():
                family.add_metric(labels, value)
            yield family


@contextmanager
def serving_metrics(port: int | None, read: Callable[[], Iterable[Series]]) -> Iterator[None]:
    if port is None:
        yield
        return
    registry = CollectorRegistry()
    registry.register(_Collector(read))
    ProcessCollector(registry=registry)
    try:
        server, thread = start_http_server(port, "127.0.0.1", registry)
    except OSError as error:
        raise InputError(
            f"--metrics: cannot listen on port {port}: {error.strerror}. Choose another."
        ) from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
        thread.join()
