"""Trapezoidal fuzzy numbers: fully possible between the inner corners, and impossible beyond the outer."""

from typing import Annotated

from pydantic import AfterValidator, Field

_EXAMPLE = "[-0.2, -0.1, 0.1, 0.2]"


def _round_the_forecast(corners: list[float]) -> list[float]:
    if len(corners) != 4 or corners != sorted(corners):
        raise ValueError(f"must be four corners from lowest to highest, such as {_EXAMPLE}.")
    if not corners[0] <= 0 <= corners[3]:
        raise ValueError(
            f"puts the forecast outside its corners. Write them as shares above and below it: {_EXAMPLE} "
            "runs from 20% less to 20% more."
        )
    return corners


Corners = Annotated[list[Annotated[float, Field(ge=-10, le=10)]], AfterValidator(_round_the_forecast)]
"""How far each corner lies from the forecast, as a share of the forecast's size."""
