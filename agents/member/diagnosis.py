"""Why a member has no schedule, where only its devices taken together show that."""

from collections.abc import Callable

from agents.devices.vehicle import Trip, Vehicle
from agents.participant import Participant
from clearing.errors import Infeasible

_HALVINGS = 20


def no_schedule(member: Participant, fits: Callable[[Participant], bool]) -> Infeasible:
    """Return the error. Its words may go to the operator, so what is private stands in a note."""
    error = Infeasible(
        f'"{member.name}" has no schedule that keeps its own limits, whatever it trades. '
        "Ease its connection, its inverter_kw, or what its devices must do"
    )
    vehicle = member.devices_by_key().get("vehicle")
    if isinstance(vehicle, Vehicle) and (found := _first_lacking(member, vehicle, fits)):
        trip, lacking_kwh = found
        error.add_note(
            f"Its vehicle cannot be charged for the trip that leaves at {trip.leaves:%H:%M} and takes "
            f"{trip.kwh:g} kWh: {lacking_kwh:.4g} kWh are lacking"
        )
    return error


def _first_lacking(
    member: Participant, vehicle: Vehicle, fits: Callable[[Participant], bool]
) -> tuple[Trip, float] | None:
    """Add the trips one by one, and find by bisection how much of the first too many would fit."""
    trips = sorted(vehicle.trips, key=lambda trip: trip.leaves)

    def fits_with(taken_kwh: list[float]) -> bool:
        taken = iter(taken_kwh)
        lighter = [trip.changed({"kwh": next(taken, 0.0)}) for trip in trips]
        return fits(member.changed({"vehicle": vehicle.changed({"trips": lighter})}))

    earlier_kwh: list[float] = []
    for trip in trips if fits_with([]) else ():
        if not fits_with([*earlier_kwh, trip.kwh]):
            low_kwh, high_kwh = 0.0, trip.kwh
            for _ in range(_HALVINGS):
                kwh = (low_kwh + high_kwh) / 2
                low_kwh, high_kwh = (kwh, high_kwh) if fits_with([*earlier_kwh, kwh]) else (low_kwh, kwh)
            return trip, trip.kwh - low_kwh
        earlier_kwh.append(trip.kwh)
    return None
