"""Textbook exchange ADMM as a plug-in, beside the built-in `pool`. Needs matplotlib."""

from datetime import date

import matplotlib.pyplot as plt
import numpy as np

import tallywatt


class Exchange(tallywatt.Algorithm):
    """Each member stays near its last purchases, less its part of the market's imbalance."""

    step = 0.3

    def __init__(self):
        self.purchases, self.last_price = 0.0, None

    def bid(self, price, size, respond):
        rise = 0.0 if self.last_price is None else price - self.last_price
        step, self.last_price = self.step * size, price
        self.purchases = respond(price, self.purchases - step * rise, step)
        return self.purchases

    def reprice(self, price, total):
        return price + total / self.step


def street():
    """Assumed data: six homes with solar roofs, and three batteries."""
    random, hours = np.random.default_rng(0), np.arange(24)
    sun = np.sin((hours - 5.5) * np.pi / 13).clip(0)
    homes = [
        {
            "name": f"home {number}",
            "load": {"kw": random.uniform(0.2, 2.0, 24)},
            "pv": {"kw": number * sun},
            "battery": {"kwh": 5, "kw": 2.5} if number % 2 else None,
        }
        for number in range(1, 7)
    ]
    grid = {"import_price": np.where(hours < 17, 0.25, 0.40), "export_price": 0.05}
    return {"horizon": {"day": date(2025, 6, 21)}, "grid": grid, "participant": homes}


if __name__ == "__main__":
    tallywatt.register("exchange", Exchange)
    for name in ("exchange", "pool"):
        result = tallywatt.clear(street(), algorithm=name, seed=0)
        print(f"{name}: {result.total_cost:.3f} in {result.rounds} rounds, within {result.gap_bound:.1e}")
        rounds = result.table("rounds")
        plt.semilogy([row["round"] for row in rounds], [row["residual"] for row in rounds], label=name)
    plt.gca().set(xlabel="Round", ylabel="Residual")
    plt.gca().xaxis.get_major_locator().set_params(integer=True)
    plt.legend()
    plt.savefig("convergence.png", bbox_inches="tight")
