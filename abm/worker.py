"""One population's animals and scratch space, and the calls to the compiled loop."""

from collections.abc import Iterator

from abm import kernel, population
from abm.layout import Books
from abm.plan import Plan
from abm.stages.arrivals import FounderTable


class Worker:
    """Runs replicates one after another.

    Args:
        plan: The model.
        founders: What each replicate starts from.
        rows: Animals of each sex to make room for.
        lives: Likewise, all who will ever live in a tracked replicate.
        threads: How many may share one population. The numbers do not depend on it.
    """

    def __init__(
        self, plan: Plan, founders: FounderTable, rows: int, lives: int, threads: int = 1
    ) -> None:
        self.plan = plan
        self.founders = founders
        self.threads = threads
        self.work = plan.new_work()
        try:
            self.fish = population.allocate(plan.rules, rows, lives)
        except MemoryError:
            raise population.OutOfRoomError(0) from None

    def advance(self, batch: range, books: Books, budget: int, memory: float) -> Iterator[None]:
        """Run a batch, yielding at the first census after each `budget` animal-steps."""
        rules, work = self.plan.rules, self.work
        work["first_replicate"], work["phase"] = batch.start, kernel.COUNT_FOUNDERS
        work["replicate"] = work["individual_steps"] = 0
        while True:
            status = kernel.advance(rules, work, self.fish, books, self.founders, budget)
            if status == kernel.FINISHED:
                return
            if status == kernel.FAULT:
                raise self.plan.fault(work)
            if status == kernel.NEEDS_ROOM:
                self.fish = population.enlarged(rules, work, self.fish, memory)
            else:
                yield
