"""SDAT-CH, the XML in which Swiss grid operators send validated readings (document E66).

Each MeteringData is one product of one metering point, with a value for each step of its interval.
"""

import datetime as dt
import math
import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from tallywatt.data.meters.candidates import Findings
from tallywatt.data.meters.export import Export
from tallywatt.data.meters.messages import Series, export_of
from tallywatt.data.meters.vocabulary import Meaning
from tallywatt.io.choices import MeterChoices
from tallywatt.io.text import quoted
from tallywatt.io.xml import elements, number_at, xml_errors

_POINTS: dict[str, Meaning] = {"ConsumptionMeteringPoint": "import", "ProductionMeteringPoint": "export"}
_ACTIVE = ("8716867000030", "8716867000016", "")  # energy and power
# In a local electricity community, measured energy = local + residual.
_LOCAL, _RESIDUAL = "2404050010123", "2404050010124"
_SHARED: dict[tuple[Meaning | None, str], Meaning] = {
    ("import", _LOCAL): "allocated",
    ("export", _RESIDUAL): "surplus",
}
_STEP_S = {"MIN": 60, "HUR": 3600}
_CANCELLATION = "1"


def is_sdat(raw: bytes) -> bool:
    return b"ValidatedMeteredData" in raw[:4000].replace(b"\0", b"")


def read_sdat(raw: bytes, path: Path, choices: MeterChoices) -> Export:
    findings, sent, is_cancelled, issued = Findings(path, choices), [], False, ""
    with xml_errors(path):
        for element in elements(raw, path, "InstanceDocument", "MeteringData"):
            if element.tag == "InstanceDocument":
                is_cancelled = _text(element, "Status") == _CANCELLATION
                issued = re.sub(r"\D", "", _text(element, "Creation"))
            elif not is_cancelled:
                sent.append(replace(_series(element, findings), issued=issued))
    findings.say("A consumption point is import, and a production point is export.")
    return export_of("SDAT-CH", "Europe/Zurich", sent + _measured(sent, findings), findings)


def _text(element: Element, path: str) -> str:
    found = element.find(path)
    return "" if found is None else "".join(found.itertext()).strip()


def _series(data: Element, findings: Findings) -> Series:
    point = next((child for child in data if child.tag.endswith("MeteringPoint")), None)
    flow = None if point is None else _POINTS.get(point.tag)
    product = _text(data, "Product/ID")
    meaning = flow if product in _ACTIVE else _SHARED.get((flow, product), "other")
    meter = "" if point is None else _text(point, "VSENationalID")
    series = Series(
        meter, f"{flow or 'product'} {product}".strip(), meaning, _text(data, "Product/MeasureUnit").upper()
    )
    first_s, last_s = (_time(data, f"Interval/{side}DateTime") for side in ("Start", "End"))
    step_s = number_at(data, "Resolution/Resolution") * _STEP_S.get(_text(data, "Resolution/Unit"), math.nan)
    if not step_s >= 1:
        raise ValueError(f"{quoted(meter)} has no resolution in minutes or hours")
    for observation in data.iter("Observation"):
        position = number_at(observation, ".//Sequence")
        if not (position >= 1 and first_s + position * step_s <= last_s):
            raise ValueError(f"{quoted(meter)} has a value at position {position:g}, outside its interval")
        end_s = first_s + round(position * step_s)
        series.readings.append((end_s - round(step_s), end_s, number_at(observation, "Volume")))
        if observation.find("Condition") is not None:
            findings.say("Some values are marked as temporary or estimated, and count like the others.")
    return series


def _time(data: Element, path: str) -> int:
    text = _text(data, path)
    if not re.match(r"(?:19[7-9]|2[01]\d)\d-", text):
        raise ValueError(f"<{path.rpartition('/')[2]}> holds {quoted(text)}, which is no time")
    time = dt.datetime.fromisoformat(text)
    return int(time.replace(tzinfo=time.tzinfo or dt.UTC).timestamp())


def _measured(sent: list[Series], findings: Findings) -> list[Series]:
    """What a meter measured, where only its local and its residual part were sent."""
    by_name = {(series.meter, series.name): series for series in sent}
    whole, sums = {(series.meter, series.meaning) for series in sent}, []
    for local in (series for series in sent if series.name.endswith(_LOCAL)):
        flow = next((flow for flow in _POINTS.values() if local.name.startswith(flow)), None)
        if (local.meter, flow) not in whole and (
            residual := by_name.get((local.meter, f"{flow} {_RESIDUAL}"))
        ):
            rest = {reading[:2]: reading[2] for reading in residual.readings}
            both = [
                (start, end, kwh + rest.get((start, end), math.nan)) for start, end, kwh in local.readings
            ]
            sums.append(Series(local.meter, f"{flow}", flow, local.unit, local.issued, readings=both))
            findings.say("What a meter measured is taken as its local and its residual energy together.")
    return sums
