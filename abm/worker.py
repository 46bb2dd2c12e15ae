"""One population's animals and scratch space, and the calls to the compiled loop."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from abm import kernel, layout
from abm.chunks import Crew
from abm.compiler import parts
from abm.layout import Books
from abm.plan import Plan
from abm.population import allocate, enlarged
from abm.processes.founding import FounderTable


class Worker:
    """Runs replicates one after another.

    Args:
        plan: The model.
        founders: What each replicate starts from.
        rows: Animals to make room for in each table.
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
        #: A view of the number of living rows in each table.
        self.counts = self.work["count"][: plan.rules["tables"]]
        self.population = allocate(plan.rules, rows, lives)

    def make_room(self, memory: float, more: int = 0) -> None:
        self.population = enlarged(self.plan.rules, self.work, self.population, memory, more)

    def advance(self, batch: range, books: Books, budget: int, memory: float) -> Iterator[None]:
        """Run a batch, yielding at the first census after each `budget` animal-steps.

        Unless the budget is 0, it also yields within the steps of a very large population.
        """
        rules, work = self.plan.rules, self.work
        work["first_replicate"], work["phase"] = batch.start, layout.COUNT_FOUNDERS
        work["replicate"] = work["individual_steps"] = 0
        parts.load(rules, work=work, population=self.population, books=books)
        with ThreadPoolExecutor(self.threads) as pool:  # which starts no thread until it is used
            crew = Crew(self.plan, self.founders, books, pool, self.threads)
            while True:
                work["budget"] = budget
                status = kernel.advance(rules, work, self.population, books, self.founders)
                if status == kernel.NEEDS_CHUNKS:
                    for _ in crew.run_phase(work, self.population):
                        if budget:
                            yield
                if work["fault_rate"] >= 0:
                    raise self.plan.fault(work)
                if status == kernel.FINISHED:
                    return
                if status == kernel.NEEDS_ROOM:
                    self.make_room(memory)
                elif status == kernel.PAUSED:
                    yield
