"""A rule of your own, swept with Mesa's batch_run: `python mesa_batch.py`."""

import mesa
import pandas as pd

import twinpop


class HeronPond(twinpop.MesaModel):
    """The starter pond, with a heron that eats so many small fish a year."""

    def __init__(self, meals=0, rng=None, **kwargs):
        self.meals = meals
        super().__init__("starter", n0=200, rng=rng, **kwargs)

    def rule(self):
        small = self.agents.select(lambda fish: fish.size < 15)
        small.shuffle().select(at_most=self.meals).do("remove")


if __name__ == "__main__":  # other processes import this file
    rows = mesa.batch_run(
        HeronPond,
        {"meals": [0, 10, 20], "harvest.rate": [0.0, 0.05], "seed": range(10)},
        max_steps=15,
        number_processes=2,
        display_progress=False,
    )
    table = pd.DataFrame(rows).pivot_table("total", index="meals", columns="harvest.rate")
    print("Mean fish after 15 years, by the heron's meals and the harvest rate:")
    print(table.round())
