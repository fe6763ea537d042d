"""Single measurements. Each runs in a new process, and is timed once its libraries are loaded."""

import json
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import tallywatt
from agents.member.agent import Agent
from agents.protocol.messages import Round
from benchmarks.homes import energy_only, suburb
from benchmarks.textbook import textbook_solves
from tallywatt.scenario.reader import read_scenario
from tests import reference
from tests.markets import clear_scenario, write_scenario


class Day(NamedTuple):
    summary: dict
    """The run's summary.json."""
    seconds: float
    """The whole run: reading, clearing, settling, auditing and writing."""
    peak_bytes: int


class Solve(NamedTuple):
    cost: float
    seconds: float


def in_new_process(measure, path):
    # What a library prints goes to standard error, so that standard output holds only the table.
    with ProcessPoolExecutor(1, get_context("spawn"), os.dup2, (2, 1)) as pool:
        return pool.submit(measure, path).result()


def day(path):
    """Run a scenario with default settings, and audit what it wrote."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        tallywatt.run(write_scenario(suburb(2), folder / "first.toml"), folder / "first", algorithm="central")
        started = time.perf_counter()
        tallywatt.run(path, folder / "out", seed=1)
        seconds = time.perf_counter() - started
        tallywatt.audit(folder / "out")
        summary = json.loads((folder / "out" / "summary.json").read_text())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Day(summary, seconds, peak if sys.platform == "darwin" else 1024 * peak)


def textbook_day(path):
    with textbook_solves():
        return day(path)


def central(path):
    """Build and solve the plain cvxpy model of tests/reference.py."""
    return _timed(lambda document: reference.solve(document).cost, path)


def peer(path):
    from benchmarks.peer import pypsa_cost

    return _timed(pypsa_cost, path)


def _timed(solve, path):
    document = reference.document_of(read_scenario(path))
    solve(energy_only(suburb(2)))
    started = time.perf_counter()
    return Solve(solve(document), time.perf_counter() - started)


def bytes_sent(path):
    """Count the payload of every round: notices, summands, offers, salts, proofs and signatures."""
    total, handle = 0, Agent.handle

    def counted(agent, order):
        nonlocal total
        answer = handle(agent, order)
        total += _size((order, answer)) if isinstance(order, Round) else 0
        return answer

    with patch.object(Agent, "handle", counted):
        clear_scenario(read_scenario(path))
    return total


def _size(message):
    match message:
        case bytes() | str():
            return len(message)
        case np.ndarray():
            return message.nbytes
        case int() | float() | np.generic():
            return 8
        case None:
            return 0
        case dict():
            return _size(tuple(message.items()))
        case tuple() | list():
            return sum(map(_size, message))
    return _size(tuple(vars(message).values()))
