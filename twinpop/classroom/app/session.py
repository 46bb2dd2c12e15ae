"""What one visitor to the app has set, and what their page should show. It needs no browser."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario, load
from twinpop.classroom import quick_ipm
from twinpop.classroom.app import downloads, editing
from twinpop.classroom.app.followed_population import Followed
from twinpop.classroom.app.outlook import Outlook, Request, judge, look_ahead, warm_up
from twinpop.classroom.app.workers import UnwantedError, Worker
from twinpop.classroom.controls import FOUNDERS, YEARS, controls_of, settings_for
from twinpop.results.notes.replacements import held_still

#: How long the controls must rest before a verdict is worth starting.
_SETTLING_SECONDS = 0.4
#: A gap between the charts' λ and the verdict's above which the page warns of its mesh.
_COARSE = 0.002


@dataclass
class Classroom:
    """What all visitors share: how their pages open, and the processes that do the work."""

    scenario: Scenario
    n0: int | None = None
    years: int = 20
    seed: int = 0
    quick: Worker = field(default_factory=lambda: Worker(warm_up, seconds=15))
    slow: Worker = field(default_factory=lambda: Worker(warm_up, seconds=90, background=True))

    def close(self) -> None:
        self.quick.close()
        self.slow.close()


class Session:
    """One page. Actions return at once; runs follow on two threads, which call `on_change`."""

    def __init__(self, room: Classroom, on_change: Callable[[], None] = lambda: None) -> None:
        self._room, self._on_change = room, on_change
        self._changed = threading.Condition()
        self._closed = False
        #: Version numbers of the settings: the latest, the last drawn, and the last judged.
        self._asked = self._drawn = self._judged = 0
        self._outlook: Outlook | None = None
        self._followed: Followed | None = None
        self._verdict: dict[str, Any] | None = None
        self._problem = self._typo = ""
        self._chosen: int | None = None
        self._heard = self._turn = 0
        self._download: dict[str, Any] | None = None
        self._original = editing.as_text(room.scenario)
        self._open(room.scenario, self._original)
        for work in self._draw, self._judge:
            threading.Thread(target=work, daemon=True).start()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def wait(self, verdict: bool = False, timeout: float | None = None) -> bool:
        """Wait until the charts, or also the verdict, answer the latest settings."""
        with self._changed:
            return self._changed.wait_for(
                lambda: (self._judged if verdict else self._drawn) == self._asked, timeout
            )

    def act(self, action: str, value: Any = None, serial: int = 0) -> None:
        """Do what the page asks. `serial` comes back as `heard`, so that it can spot old views."""
        actions: dict[str, Callable[[Any], None]] = {
            "set": self._set,
            "year": self._go_to,
            "reseed": self._reseed,
            "reset": self._reset,
            "pick": self._pick,
            "edit": self._edit,
            "download": self._prepare_download,
        }
        with self._changed:
            self._heard = serial
            try:
                if action in actions:
                    actions[action](value)
            except InputError as problem:
                self._problem = editing.without_origin(problem, self._scenario)
            self._changed.notify_all()
        self._on_change()

    def _open(self, scenario: Scenario, text: str) -> None:
        controls = controls_of(scenario, self._room.years, self._room.n0)
        self._scenario = scenario
        self._setup = {
            "name": scenario.name,
            "controls": [vars(control) for control in controls],
            "text": text,
            "original": self._original,
        }
        self._controls = {control.key: control for control in controls}
        self._reset()

    def _reset(self, _: Any = None) -> None:
        self._values: dict[str, Any] = {}
        self._seed, self._year = self._room.seed, 0
        self._asked += 1

    def _set(self, values: Any) -> None:
        for key, value in values.items() if isinstance(values, dict) else ():
            if control := self._controls.get(key):
                self._values[key] = control.checked(value)
                if self._values[key] == control.value:
                    del self._values[key]
                self._asked += 1

    def _reseed(self, _: Any) -> None:
        self._seed = (self._seed + 1) % 2**63
        self._asked += 1

    def _go_to(self, year: Any) -> None:
        if type(year) is int and self._outlook:
            self._year = min(max(year, 0), self._outlook.request.years)

    def _pick(self, animal: Any) -> None:
        if self._followed and isinstance(animal, str):
            self._turn += 1
            self._chosen = self._followed.pick(animal, self._year, self._turn)
        elif self._followed and self._followed.knows(animal):
            self._chosen = animal

    def _edit(self, text: Any) -> None:
        """Take this text as the scenario. With a typo in it, the old one goes on."""
        kept = {key: self._values[key] for key in (FOUNDERS, YEARS) if key in self._values}
        try:
            self._open(editing.from_text(str(text), self._scenario), str(text))
        except Exception as problem:  # whatever was typed, the page must outlive it
            self._typo = editing.without_origin(problem, self._scenario)
        else:
            self._values, self._typo = kept, ""

    def _request(self) -> Request:
        n0, years = (self._values.get(key, self._controls[key].value) for key in (FOUNDERS, YEARS))
        scenario = load(self._scenario, settings_for(self._scenario, self._values))
        return Request(scenario, n0, years, self._seed)

    def _prepare_download(self, what: Any) -> None:
        """Let the run catch up first. Settings that it refused can still be had as a scenario."""
        self._changed.wait_for(lambda: self._closed or self._drawn == self._asked, 30)
        ran = self._outlook if self._drawn == self._asked and not self._problem else None
        if what == "scenario":
            file = downloads.scenario_file(ran.request if ran else self._request())
        elif ran:
            file = downloads.results_file(ran)
        else:
            return
        self._download = {**file, "serial": self._heard}

    def _draw(self) -> None:
        while True:
            outlook, problem = None, ""
            try:
                with self._changed:
                    self._changed.wait_for(lambda: self._closed or self._drawn != self._asked)
                    if self._closed:
                        return
                    asked = self._asked
                    request = self._request()
                outlook = self._room.quick.run(look_ahead, request, lambda: not self._closed)
            except UnwantedError:
                return
            except Exception as refusal:
                problem = editing.without_origin(refusal, self._scenario)
            followed = Followed(outlook) if outlook else None
            with self._changed:
                self._drawn, self._problem = asked, problem
                if outlook and followed:
                    self._outlook, self._followed = outlook, followed
                    self._year = min(self._year, outlook.request.years)
                    self._chosen = followed.pick("longest", self._year)
                else:
                    self._judged, self._verdict = asked, None
                self._changed.notify_all()
            self._on_change()

    def _judge(self) -> None:
        def wanted() -> bool:
            return asked == self._asked and not self._closed

        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._closed or self._judged != self._drawn == self._asked
                )
                if self._closed:
                    return
                asked, outlook = self._asked, self._outlook
                if self._changed.wait_for(lambda: not wanted(), _SETTLING_SECONDS):
                    continue
            assert outlook
            try:
                verdict = self._room.slow.run(judge, outlook.request, wanted)
            except UnwantedError:
                continue
            except InputError as refusal:
                reason = editing.without_origin(refusal, self._scenario)
                verdict = {"verdict": None, "headline": reason, "notes": []}
            with self._changed:
                if wanted():
                    self._judged, self._verdict = asked, verdict
                    self._changed.notify_all()
            self._on_change()

    def view(self) -> dict[str, Any]:
        """All that the page shows, as JSON, in parts that change at different times."""
        with self._changed:
            outlook, busy = self._outlook, self._drawn != self._asked
            verdict = self._verdict if self._judged == self._asked else None
            values = {key: self._values.get(key, c.value) for key, c in self._controls.items()}
            values[FOUNDERS] = values[FOUNDERS] or (outlook and outlook.summary["founders"])
            state = {
                "heard": self._heard,
                "busy": busy,
                "values": values,
                "changed": list(self._values),
                "seed": str(self._seed),
                "problem": self._problem,
                "typo": self._typo,
                "verdict": verdict,
                "notes": [] if busy or self._problem else self._notes(values[YEARS], verdict),
            }
            picture = self._followed and self._followed.picture(self._year, self._chosen)
            return {
                "setup": self._setup,
                "state": state,
                "picture": picture,
                "download": self._download,
            }

    def _notes(self, years: int, verdict: dict[str, Any] | None) -> list[str]:
        assert self._outlook
        model, ran = self._outlook.request.scenario._model, self._outlook.request.years
        notes = quick_ipm.mesh_notes(model) + held_still(model, years)
        if ran < years:
            notes.append(
                f"The run stops at year {ran} of {years}, as there would be too many animals to "
                "follow. Lower the founders to go further."
            )
        quick, settled = self._outlook.summary["lambda"] or 0, self._outlook.summary["settled"]
        if verdict and settled and abs(verdict.get("lambda", quick) - quick) > _COARSE:
            notes.append(
                f"The charts' mesh is too coarse for this scenario: a finer one gives λ = "
                f"{verdict['lambda']:.3f}. The verdict uses that."
            )
        return notes
