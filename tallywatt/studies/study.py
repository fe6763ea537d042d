"""Which days a study covers, and each variant's scenario on each of them."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence

from pydantic import ValidationError

from tallywatt.data.horizon import Horizon
from tallywatt.data.series import SeriesFiles
from tallywatt.errors import InputError
from tallywatt.io.text import quoted
from tallywatt.scenario.algorithm import choose_algorithm
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.outlook import Forecasting, Outlook, build_outlook
from tallywatt.scenario.reader import build_scenario, on_day
from tallywatt.studies.variants import BASE, Variant

MAX_DAYS = 3_700
# A fault in the data names its time, so a message that comes back this often is about the scenario itself.
_SAME_FAULT_LIMIT = 25


class Study:
    """Raises `InputError` for a fault that no day escapes, so that a typo is not listed once a day."""

    def __init__(
        self,
        variants: Sequence[Variant],
        first: dt.date | None,
        last: dt.date | None,
        forecasting: Forecasting | None = None,
    ) -> None:
        """With `forecasting` the study is a backtest."""
        self.variants, self.forecasting = variants, forecasting
        self._files = {v.path.parent: SeriesFiles(v.path.parent) for v in variants}
        self.days = self._days(first, last)
        samples = [self._first_sound(variant) for variant in variants]
        self.name, self.currency = samples[0].name, samples[0].currency
        self.network_operators = set(samples[0].network_operators)
        for variant, sample in zip(variants, samples, strict=True):
            if sample.currency != self.currency:
                raise InputError(
                    f"variant {quoted(variant.name)} has the currency {quoted(sample.currency)}, and the "
                    f"base has {quoted(self.currency)}. Give both the same."
                )

    def scenario(self, variant: Variant, day: dt.date) -> tuple[Scenario, str]:
        scenario = build_scenario(
            on_day(variant.document, day), variant.path, self._files[variant.path.parent]
        )
        return scenario, choose_algorithm(scenario, variant.algorithm)

    def outlook(self, variant: Variant, day: dt.date) -> tuple[Outlook, str]:
        """A backtest's day, which needs its readings."""
        assert self.forecasting is not None
        document, files = on_day(variant.document, day), self._files[variant.path.parent]
        outlook = build_outlook(document, variant.path, files, self.forecasting)
        if isinstance(outlook.real, str):
            raise InputError(outlook.real)
        return outlook, choose_algorithm(outlook.real, variant.algorithm)

    def _days(self, first: dt.date | None, last: dt.date | None) -> list[dt.date]:
        if first is None or last is None:
            base = self.variants[0]
            horizon = self._horizon(base)
            reached = self._files[base.path.parent].days(base.document, horizon)
            if reached == []:
                self.scenario(base, horizon.day)  # it names the file that falls short
            reached = reached or [horizon.day]
            first, last = first or reached[0], last or reached[-1]
        count = (last - first).days + 1
        if count < 1:
            raise InputError(f"the study would start on {first} and end on {last}. Check --from and --to.")
        if count > MAX_DAYS:
            raise InputError(
                f"{first} to {last} are {count:,} days, and the limit is {MAX_DAYS:,}. Use --to."
            )
        return [first + dt.timedelta(days=index) for index in range(count)]

    def _horizon(self, variant: Variant) -> Horizon:
        try:
            return Horizon.model_validate(variant.document.get("horizon"))
        except ValidationError:  # the reader puts the fault in words
            return build_scenario(variant.document, variant.path, self._files[variant.path.parent]).horizon

    def _first_sound(self, variant: Variant) -> Scenario:
        faults: Counter[str] = Counter()
        for day in self.days:
            try:
                return (
                    self.outlook(variant, day)[0].today
                    if self.forecasting
                    else self.scenario(variant, day)[0]
                )
            except InputError as error:
                faults[str(error)] += 1
                if faults[str(error)] == _SAME_FAULT_LIMIT:
                    break
        fault, times = faults.most_common(1)[0]
        lead = "" if variant.name == BASE else f"variant {quoted(variant.name)}: "
        if times == 1 < len(self.days):
            lead += f"no day from {self.days[0]} to {self.days[-1]} can run. "
        raise InputError(lead + fault)
