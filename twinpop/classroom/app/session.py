"""What one visitor to the app has set, and what their page should show. It needs no browser."""

import contextlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario
from twinpop.classroom import quick_ipm
from twinpop.classroom.app import downloads, editing
from twinpop.classroom.app.followed_population import Followed
from twinpop.classroom.app.outlook import Judgement, Outlook, judge, look_ahead, warm_up
from twinpop.classroom.app.settings import PageSettings
from twinpop.classroom.app.workers import UnwantedError, Worker
from twinpop.classroom.controls import FOUNDERS, YEARS
from twinpop.classroom.terms import page_terms
from twinpop.results.notes.replacements import held_still

#: How long the controls must rest before a verdict is worth starting.
_SETTLING_SECONDS = 0.4
#: A gap between the charts' λ and the verdict's above which the page warns of its mesh.
_COARSE = 0.002
#: Terms that the app uses, and the explorer does not.
_WORDS = "scenario, verdict, tolerance, nonlinear averaging, seed 0"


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
        self._asked, self._drawn, self._judged = 1, 0, 0
        self._outlook: Outlook | None = None
        self._followed: Followed | None = None
        self._judgement: Judgement | None = None
        self._problem = self._typo = ""
        self._chosen: int | None = None
        self._heard = self._turn = self._year = 0
        self._download: dict[str, Any] | None = None
        self._original = editing.as_text(room.scenario)
        self._settings = PageSettings.of(
            room.scenario, self._original, room.n0, room.years, room.seed
        )
        #: An edited scenario, which replaces the settings only once it has run.
        self._draft: PageSettings | None = None
        self._setup = self._setup_of(self._settings)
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
            "resume": self._resume,
            "download": self._prepare_download,
        }
        with self._changed:
            self._heard = serial
            try:
                if action in actions:
                    actions[action](value)
            except InputError as problem:
                self._problem = editing.without_origin(problem, self._settings.scenario)
            self._changed.notify_all()
        self._on_change()

    def _setup_of(self, settings: PageSettings) -> dict[str, Any]:
        return {
            "name": settings.scenario.name,
            "noun": settings.scenario._model.noun,
            "terms": [vars(term) for term in page_terms(settings.scenario._model, _WORDS)],
            "controls": [vars(control) for control in settings.controls.values()],
            "text": settings.text,
            "original": self._original,
        }

    def _change(self, change: Callable[[PageSettings], PageSettings]) -> None:
        self._settings, self._draft = change(self._settings), self._draft and change(self._draft)
        self._asked += 1

    def _reset(self, _: Any) -> None:
        self._change(lambda settings: replace(settings, values={}, seed=self._room.seed))
        self._year = 0

    def _set(self, values: Any) -> None:
        if isinstance(values, dict):
            self._change(lambda settings: settings.with_values(values))

    def _reseed(self, _: Any) -> None:
        self._change(lambda settings: replace(settings, seed=(settings.seed + 1) % 2**63))

    def _go_to(self, year: Any) -> None:
        if type(year) is int and self._outlook:
            self._year = min(max(year, 0), self._outlook.request.years)
            if self._chosen is None:  # as nobody was alive in the year before
                self._pick("longest")

    def _pick(self, animal: Any) -> None:
        if self._followed and isinstance(animal, str):
            self._turn += 1
            self._chosen = self._followed.pick(animal, self._year, self._turn)
        elif self._followed and self._followed.knows(animal):
            self._chosen = animal

    def _edit(self, text: Any) -> None:
        """Try this text as the scenario. If it cannot be read or run, the old one goes on."""
        try:
            self._draft, self._typo = self._settings.with_text(str(text)), ""
        except Exception as problem:  # whatever was typed, the page must outlive it
            self._draft, self._typo = None, editing.without_origin(problem, self._settings.scenario)
        else:
            self._asked += 1

    def _resume(self, saved: Any) -> None:
        """Go back to what the browser kept from before a reload."""
        match saved:
            case {"text": text, "values": dict(values), "seed": str(seed), "year": int(year)}:
                self._edit(text)
                if self._draft and seed.isdecimal() and len(seed) < 20:
                    self._draft = replace(self._draft.with_values(values), seed=int(seed) % 2**63)
                    self._year = max(year, 0)

    def _prepare_download(self, what: Any) -> None:
        """Let the run catch up first. Settings that are too costly to run still make a scenario."""
        self._changed.wait_for(lambda: self._closed or self._drawn == self._asked, 30)
        ran, file = self._outlook, None
        if what == "scenario" and (self._problem or self._drawn != self._asked):
            with contextlib.suppress(InputError):
                file = downloads.scenario_file(self._settings.request())
        if ran and not file:
            caution = "The page refused later settings. These are the last that ran."
            file = (
                downloads.scenario_file(ran.request, caution * bool(self._problem))
                if what == "scenario"
                else downloads.results_file(ran, self._judgement)
            )
        self._download = file and {**file, "serial": self._heard}

    def _draw(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self._drawn != self._asked)
                if self._closed:
                    return
                asked, draft = self._asked, self._draft
                settings = draft or self._settings
            try:
                request = settings.request()
                outlook = self._room.quick.run(look_ahead, request, lambda: not self._closed)
                followed = Followed(outlook)
            except UnwantedError:
                return
            except Exception as refusal:
                with self._changed:
                    self._refuse(asked, draft, editing.without_origin(refusal, settings.scenario))
                    self._changed.notify_all()
            else:
                with self._changed:
                    if draft is self._draft:  # or else a later edit is waiting
                        self._show(asked, outlook, followed)
                    self._changed.notify_all()
            self._on_change()

    def _show(self, asked: int, outlook: Outlook, followed: Followed) -> None:
        if self._draft:
            self._settings, self._draft = self._draft, None
            self._setup = self._setup_of(self._settings)
        self._drawn, self._problem, self._judgement = asked, "", None
        self._outlook, self._followed = outlook, followed
        self._year = min(self._year, outlook.request.years)
        self._chosen = followed.pick("longest", self._year)

    def _refuse(self, asked: int, draft: PageSettings | None, problem: str) -> None:
        if draft is None:
            self._drawn = self._judged = asked
            self._problem = self._settings.in_words(problem)
        elif draft is self._draft:
            moved = "\nThe sliders that you have moved were part of this try."
            self._draft, self._typo = None, problem + moved * bool(draft.values)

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
                judgement = self._room.slow.run(judge, outlook.request, wanted)
            except UnwantedError:
                continue
            except InputError as refusal:
                reason = editing.without_origin(refusal, self._settings.scenario)
                judgement = Judgement({"verdict": None, "headline": reason, "notes": []})
            with self._changed:
                if wanted() and self._followed:
                    self._judged, self._judgement = asked, judgement
                    self._followed.redraw(judgement.summary)
                    self._changed.notify_all()
            self._on_change()

    def view(self) -> dict[str, Any]:
        """All that the page shows, as JSON, in parts that change at different times."""
        with self._changed:
            outlook, busy = self._outlook, self._drawn != self._asked
            settings = self._settings
            judgement = None if busy or self._problem else self._judgement
            values = {key: settings.value(key) for key in settings.controls}
            values[FOUNDERS] = values[FOUNDERS] or (outlook and outlook.summary["founders"])
            state = {
                "heard": self._heard,
                "busy": busy,
                "values": values,
                "changed": list(settings.values),
                "seed": str(settings.seed),
                "problem": self._problem,
                "typo": self._typo,
                "verdict": judgement and judgement.tile,
                "notes": [] if busy or self._problem else self._notes(values[YEARS]),
            }
            picture = self._followed and self._followed.picture(self._year_shown, self._chosen)
            return {
                "setup": self._setup,
                "state": state,
                "picture": picture,
                "download": self._download,
            }

    @property
    def _year_shown(self) -> int:
        """A resumed year may lie beyond the run that is still on show."""
        return min(self._year, self._outlook.request.years if self._outlook else 0)

    def _notes(self, years: int) -> list[str]:
        assert self._outlook
        model, ran = self._outlook.request.scenario._model, self._outlook.request.years
        notes = quick_ipm.mesh_notes(model) + held_still(model, years)
        if ran < years:
            notes.append(
                f"The run stops at year {ran} of {years}, as there would be too many {model.noun} "
                "to follow. Lower the founders to go further."
            )
        quick = self._outlook.summary
        finer = self._judgement and self._judgement.summary.get("lambda")
        if finer and quick["settled"] and abs(finer - (quick["lambda"] or 0)) > _COARSE:
            notes.append(
                "The pyramid, and the other charts until the verdict comes, use a mesh that is too "
                f"coarse for this scenario: on it λ is {quick['lambda']:.3f}, not {finer:.3f}."
            )
        return notes
