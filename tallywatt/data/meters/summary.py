"""An export in figures: what `tallywatt meter` prints."""

import math
from typing import Any

import numpy as np

from tallywatt.data.meters.export import Channel, Export
from tallywatt.io.choices import Fill
from tallywatt.io.clock import local


def summarise(export: Export, fill: Fill | None) -> dict[str, Any]:
    return {
        "file": str(export.path),
        "format": export.format,
        "timezone": str(export.zone),
        "conclusions": list(export.conclusions),
        "doubts": list(export.doubts),
        "channels": [_channel(export, channel, fill) for channel in export.channels],
    }


def _channel(export: Export, channel: Channel, fill: Fill | None) -> dict[str, Any]:
    """Counts and gaps describe the file. Only the total and `filled` depend on filling."""

    def time(utc_s: int) -> str:
        return local(utc_s, export.zone).isoformat()

    step_s, whole = channel.step_s, channel.gaps_filled(fill) if fill else channel
    absent_s = channel.starts_s[1:] - channel.ends_s[:-1]
    return {
        "name": channel.name,
        "direction": channel.direction,
        "total_kwh": round(math.fsum(whole.kwh[~np.isnan(whole.kwh)].tolist()), 9),
        "meter": channel.meter or None,
        "member": channel.member or None,
        "allocation": channel.allocation,
        "unit": channel.unit,
        "start": time(channel.starts_s[0]),
        "end": time(channel.ends_s[-1]),
        "interval_minutes": step_s // 60 if step_s % 60 == 0 else step_s / 60,
        "intervals": len(channel.kwh),
        "blank": int(np.isnan(channel.kwh).sum()),
        "absent": int(np.ceil(absent_s / step_s).sum()),
        "filled": whole.filled,
        "gaps": [{"start": time(since_s), "end": time(until_s)} for since_s, until_s in channel.gaps_s()],
    }
