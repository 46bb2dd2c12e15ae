"""The pike model in plain Mesa: one agent for each fish."""

import math
import time

import mesa

from benchmarks.rivals import (
    EGGS_IN_BATCH,
    RECRUIT_CENTRE,
    RECRUIT_SPREAD,
    RECRUITS_PER_EGG,
    Founders,
)


class Pike(mesa.Agent):
    """One fish."""

    def __init__(self, model: "Lake", size: float, male: bool, age: int) -> None:
        super().__init__(model)
        self.size, self.male, self.age = size, male, age

    def step(self) -> None:
        size = self.size
        if self.male and size >= 38:
            self.model.milt += math.exp(-10.702 + 4.275 * math.log(size))
        elif not self.male and size >= 42:
            self.model.eggs += math.exp(-8.08744 + 3.29469 * math.log(size))
        capped = min(size, 55.74)
        survival = 1 / (1 + math.exp(11.4997 - 0.438074 * capped + 0.0039296 * capped**2))
        if self.random.random() < survival:
            self.grow()
        else:
            self.remove()

    def grow(self) -> None:
        size = self.size
        target = 22.8403 + 0.8377 * size - 7.255e-4 * size**2 - self.male * (0.5041 + 0.0746 * size)
        mean = max(target - size, 0.01)
        variance = math.log1p(14.27 * math.exp(-0.02 * size) / mean**2)
        self.size, self.age = math.inf, self.age + 1
        while self.size > 125:
            self.size = size + self.random.lognormvariate(
                math.log(mean) - variance / 2, math.sqrt(variance)
            )


class Lake(mesa.Model):
    """The stock, and its pools of eggs and milt."""

    def __init__(self, founders: Founders, seed: int) -> None:
        super().__init__(rng=seed)
        for fish in zip(*(column.tolist() for column in founders), strict=True):
            Pike(self, *fish)

    def step(self) -> None:
        self.eggs = self.milt = 0.0
        self.agents.do("step")
        spawned = min(self.rng.poisson(self.eggs), self.rng.poisson(self.milt))
        born = self.rng.binomial(EGGS_IN_BATCH * spawned, RECRUITS_PER_EGG)
        sexes = self.rng.integers(2, size=born)
        sizes = self.rng.lognormal(RECRUIT_CENTRE[sexes], RECRUIT_SPREAD[sexes])
        for size, sex in zip(sizes.tolist(), sexes.tolist(), strict=True):
            Pike(self, size, sex == 1, 1)


def replicate(founders: Founders, years: int, seed: int) -> tuple[list[int], float]:
    lake = Lake(founders, seed)
    started, counts = time.process_time(), [len(lake.agents)]
    for _ in range(years):
        lake.step()
        counts.append(len(lake.agents))
    return counts, time.process_time() - started
