"""The test networks that a scenario may name without a file."""

from collections.abc import Callable
from dataclasses import replace

from clearing.networks.network import Bus, Line, Network, connected_network, network_from_lines

_NINE_BUS_LINES = ((1, 4), (4, 5), (5, 6), (3, 6), (6, 7), (7, 8), (8, 2), (8, 9), (9, 4))

# M. E. Baran and F. F. Wu, IEEE Transactions on Power Delivery 4(2), 1989, without the five open ties.
# From, to, r and x in ohms, and the load at the far end in kW and kvar.
_BARAN_WU = (
    (1, 2, 0.0922, 0.0470, 100, 60),
    (2, 3, 0.4930, 0.2511, 90, 40),
    (3, 4, 0.3660, 0.1864, 120, 80),
    (4, 5, 0.3811, 0.1941, 60, 30),
    (5, 6, 0.8190, 0.7070, 60, 20),
    (6, 7, 0.1872, 0.6188, 200, 100),
    (7, 8, 0.7114, 0.2351, 200, 100),
    (8, 9, 1.0300, 0.7400, 60, 20),
    (9, 10, 1.0440, 0.7400, 60, 20),
    (10, 11, 0.1966, 0.0650, 45, 30),
    (11, 12, 0.3744, 0.1238, 60, 35),
    (12, 13, 1.4680, 1.1550, 60, 35),
    (13, 14, 0.5416, 0.7129, 120, 80),
    (14, 15, 0.5910, 0.5260, 60, 10),
    (15, 16, 0.7463, 0.5450, 60, 20),
    (16, 17, 1.2890, 1.7210, 60, 20),
    (17, 18, 0.7320, 0.5740, 90, 40),
    (2, 19, 0.1640, 0.1565, 90, 40),
    (19, 20, 1.5042, 1.3554, 90, 40),
    (20, 21, 0.4095, 0.4784, 90, 40),
    (21, 22, 0.7089, 0.9373, 90, 40),
    (3, 23, 0.4512, 0.3083, 90, 50),
    (23, 24, 0.8980, 0.7091, 420, 200),
    (24, 25, 0.8960, 0.7011, 420, 200),
    (6, 26, 0.2030, 0.1034, 60, 25),
    (26, 27, 0.2842, 0.1447, 60, 25),
    (27, 28, 1.0590, 0.9337, 60, 20),
    (28, 29, 0.8042, 0.7006, 120, 70),
    (29, 30, 0.5075, 0.2585, 200, 600),
    (30, 31, 0.9744, 0.9630, 150, 70),
    (31, 32, 0.3105, 0.3619, 210, 100),
    (32, 33, 0.3410, 0.5302, 60, 40),
)


def ieee9() -> Network:
    """The nine-bus ring as Guo et al. use it: a susceptance of 3 and a limit of 10 kW on every line."""
    buses = [Bus(str(number)) for number in range(1, 10)]
    lines = [Line(f"{start}-{end}", start - 1, end - 1, 0.0, 1 / 3, 10.0) for start, end in _NINE_BUS_LINES]
    return connected_network(buses, lines, 0, 1.0, 1.0, zip(range(1, 10), range(9), strict=True), ())


def ieee33() -> Network:
    """Baran and Wu's 12.66 kV feeder, with its loads, a band of 0.9 to 1.1 p.u. and no line limits."""
    feeder = network_from_lines([(*row[:4], None) for row in _BARAN_WU], voltage_kv=12.66)
    loads = {str(end): (float(kw), float(kvar)) for _, end, _, _, kw, kvar in _BARAN_WU}
    buses = tuple(Bus(bus.name, 0.9, 1.1, *loads.get(bus.name, (0.0, 0.0))) for bus in feeder.buses)
    numbers = tuple((int(name), index) for name, index in feeder.names)
    return replace(feeder, buses=buses, numbers=numbers, names=())


BUNDLED: dict[str, Callable[[], Network]] = {"ieee9": ieee9, "ieee33": ieee33}
