"""Single measurements. Each runs in a new process."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import clarabel
import numpy as np
import psutil

from agents.member.agent import Agent
from agents.protocol.messages import Round
from benchmarks import baseline
from benchmarks.homes import energy_only, suburb
from tallywatt import MarketError
from tallywatt.data.series import SeriesFiles
from tallywatt.day.collecting import collecting_seldom
from tallywatt.day.community import LocalCommunity
from tallywatt.day.plans import Planner
from tallywatt.scenario.algorithm import choose_algorithm
from tallywatt.scenario.outlook import Forecasting, build_outlook
from tallywatt.scenario.reader import read_document, read_scenario
from tests import reference
from tests.markets import clear_scenario, scenario_of

_LOOK_AT_MEMORY_S = 0.2


class Run(NamedTuple):
    """A whole command. CPU time and memory are those of all its processes together."""

    summary: dict
    seconds: float
    cpu_s: float
    peak_bytes: int


class Solve(NamedTuple):
    cost: float
    seconds: float


def command(path, *options):
    """`tallywatt run`, which reads, clears, settles, audits and writes."""
    return _run(lambda out: ["tallywatt", "run", path, "--out", out, "--seed", "1", *options])


def baseline_script(path):
    return _run(lambda out: ["benchmarks.baseline", path, out])


def _run(arguments):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        out, before, started, peak = Path(folder, "out"), os.times(), time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, "-m", *arguments(out)], stdout=subprocess.DEVNULL, stderr=errors
        )
        while True:
            with suppress(psutil.TimeoutExpired):
                status = process.wait(_LOOK_AT_MEMORY_S)
                break
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))
        seconds, after = time.perf_counter() - started, os.times()
        if status:
            errors.seek(0)
            raise MarketError(errors.read()[-500:])
        cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
        return Run(json.loads((out / "summary.json").read_text()), seconds, cpu_s, peak)


def in_new_process(measure, *arguments):
    # What a library prints goes to standard error, so that standard output holds only the table.
    with ProcessPoolExecutor(1, get_context("spawn"), os.dup2, (2, 1)) as pool:
        return pool.submit(measure, *arguments).result()


@collecting_seldom()
def on_one_core(path, repeats):
    """Return the least CPU time of each way to clear a day. They take turns, after a small day each."""
    ways = {
        "baseline": baseline.solve,
        "negotiated": lambda day: LocalCommunity(day, 1).clear(choose_algorithm(day, None), bytes(32), len),
        "central": lambda day: LocalCommunity(day, 1).clear("central", bytes(32), len),
        "central plan": lambda day: LocalCommunity(day, 1).plan("central", bytes(32), len, exact=False),
    }
    least_s = {}
    for turn, scenario in enumerate([scenario_of(suburb(12)), *[read_scenario(path)] * repeats]):
        for name, way in ways.items():
            started = time.process_time()
            way(scenario)
            least_s[name] = min(time.process_time() - started, least_s.get(name, np.inf)) if turn else np.inf
    return least_s


@collecting_seldom()
def plans(path, repeats):
    """Return the mean CPU time of an hourly plan by `central`, with its forecasts, and Clarabel's part."""
    document, files = read_document(path), SeriesFiles(path.parent)
    spent, solver = Counter(), clarabel.DefaultSolver

    class Timed:
        def __init__(self, *problem):
            self._problem = problem

        def solve(self):
            started = time.process_time()
            result = solver(*self._problem).solve()
            spent["solver"] += time.process_time() - started
            return result

    for _ in range(repeats):  # each time from the start, so that no forecast is known
        outlook = build_outlook(document, path, files, Forecasting("auto", 60))
        planner = Planner(outlook, "central", 1)
        last = day = planner.plan(0, {}, None, None)
        periods = range(0, outlook.today.setting.periods, outlook.periods_a_plan)
        with patch.object(clarabel, "DefaultSolver", Timed):
            started = time.process_time()
            for period in periods[1:]:
                last = planner.plan(period, {}, day, last)
                assert last is not None
                spent["plans"] += 1
            spent["all"] += time.process_time() - started
    return spent["all"] / spent["plans"], spent["solver"] / spent["plans"]


def peer(path):
    from benchmarks.peer import pypsa_cost

    document = reference.document_of(read_scenario(path))
    pypsa_cost(energy_only(suburb(2)))
    started = time.perf_counter()
    return Solve(pypsa_cost(document), time.perf_counter() - started)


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
