"""The daemon's second thread: all that might make the sampler wait is done here."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from agent.bell import Bell
from agent.daemon.analyst import Analyst
from agent.daemon.calendar import Calendar
from agent.daemon.channel_log import ChannelReport
from agent.daemon.clock import Step
from agent.daemon.gatherer import Gathered
from agent.daemon.health import Health
from agent.daemon.pace import FastForward, Pace
from agent.daemon.sampler import News
from agent.daemon.writer import STORE_ERRORS, Writer
from agent.publisher.publisher import Publisher
from agent.settings import Settings
from agent.store.outbox import record_backlog
from agent.store.rows import Record
from agent.store.status import file_problems
from agent.store.store import Store, to_json

log = logging.getLogger(__name__)

ROUND_SECONDS = 1.0  # between looks at what other processes may have changed
COMMIT_SECONDS = 0.1  # the least between commits, which matters only in fast-forward
SETTLE_SECONDS = 2.0  # how long a busy link may put off saving its marks, or `health`
OVERDUE_SECONDS = 15  # after a record was due, at which `status` calls the daemon stalled


class Clerk:
    """Stores what the sampler tells it, publishes, and has the analysis run."""

    def __init__(self, settings: Settings, pace: Pace, writer: Writer, poll_limit: float) -> None:
        self._settings, self._pace, self._writer = settings, pace, writer
        self._fast = isinstance(pace, FastForward)
        sampling = settings.sampling
        self._record_limit = sampling.record_seconds + sampling.poll_seconds + poll_limit
        self._bell = Bell()
        self._inbox: deque[News] = deque()
        self._finishing = False
        self._analyst = Analyst(settings)
        self._calendar = Calendar(settings, self._analyst.ask)
        self.publisher = Publisher(settings, self._bell.ring) if settings.mqtt else None
        self.health = Health(settings, pace)
        self.live: Record | None = None
        self.summary: dict[str, Any] | None = None
        self.other_problems: dict[str, str] = {}
        self.last_turn = time.monotonic()
        self._store: Store | None = None  # the one that `live` and `summary` were read from
        self._revision = self._records = self._backlog = 0
        self._file_problems: dict[str, str] = {}
        self._saved_marks: dict[str, int] | None = None
        self._unsaved = True  # the health in the store is out of date
        self._last_round = self._last_commit = self._last_health = -math.inf
        self._health_at = 0.0
        self._slots: dict[str, float] = {}

    def tell(self, news: list[News]) -> None:
        self._inbox.extend(news)
        if not self._fast:
            self._bell.ring()

    def finish(self) -> None:
        self._finishing = True
        self._bell.ring()

    def run(self) -> None:
        try:
            if not self._fast:
                self._calendar.follow_clock()
            while not self._finishing:
                self._turn()
                hurried = self._fast or self._analyst.busy or self._has_news() or self._has_marks()
                self._bell.wait(COMMIT_SECONDS if hurried else ROUND_SECONDS)
            self._wind_up()
        finally:
            self._calendar.stop()
            self._analyst.stop()
            if self.publisher:
                self.publisher.close()
            self._writer.close()

    def _turn(self) -> None:
        self.last_turn = now = time.monotonic()
        self._take_news()
        if self.publisher and self._guarded(self.publisher.tend, self._writer.store):
            self._health_at = 0
        self._tend_analysis()
        if now - self._last_round >= ROUND_SECONDS or self._writer.store is not self._store:
            self._last_round = now
            self._file_problems = file_problems(self._settings.database)
            self._guarded(self._look_at_store)
        self._update_health()
        if self._must_commit(now):
            self._commit()
        if self.publisher:
            self._publish(self.publisher, now)

    def _guarded(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except STORE_ERRORS as error:
            self._writer.failed(error)
            self._unsaved = True

    def _take_news(self) -> None:
        while self._inbox:
            news = self._inbox.popleft()
            self._unsaved = True
            if isinstance(news, ChannelReport):
                self.health.channels = news
                continue
            self._writer.add(news)
            if isinstance(news, Step):
                self.health.saw_step(news)
                self._calendar.follow_clock()
            elif isinstance(news, Gathered):
                self._saw_record(news.record)

    def _saw_record(self, record: Record) -> None:
        self.live = record
        self.health.saw_record(record.time)
        if self._fast:
            self._calendar.advance(record.time)
        if self._new_slot("health", record.time, self.health.interval_seconds):
            self._health_at = min(self._health_at, time.monotonic() + SETTLE_SECONDS)

    def _new_slot(self, name: str, time: float, seconds: float) -> bool:
        before, self._slots[name] = self._slots.get(name), time // seconds
        return before != self._slots[name]

    def _tend_analysis(self) -> None:
        if self._writer.store is not self._store:
            self._analyst.stop()  # it has the old file open
            self._analyst.ask()
        elif self._store and (problems := self._analyst.tend()) is not None:
            if "damage" in problems:
                self._writer.replace_damaged(problems["damage"])
            elif "analysis" not in problems:
                self.health.analysis_time = self._pace.now()
                self.summary = self._guarded(self._store.result, "summary")
            self._unsaved = True

    def _look_at_store(self) -> None:
        store, before = self._writer.store, self._store
        self._store = store
        if store is None:
            return
        if store is not before:
            self.summary = store.result("summary")
            self.live = self.live or store.newest_record()
            self.health.saw_record(self.live.time if self.live else 0)
        if (revision := store.state("revision", 0)) != self._revision:
            self._revision = revision
            self._analyst.ask()

    def _update_health(self) -> None:
        problems = {"store": self._writer.problem} if self._writer.problem else {}
        problems |= self._file_problems | self._analyst.problems | self.other_problems
        if self.publisher:
            problems |= self.publisher.problems()
        if self.health.update(problems, self._writer.dropped):
            self._unsaved = True
            # Soon, but a fault that comes and goes must not fill a metered link.
            soon = self._last_health + self.health.interval_seconds / 60
            self._health_at = min(self._health_at, soon)

    def _must_commit(self, now: float) -> bool:
        if now < max(self._writer.retry_at, self._last_commit + COMMIT_SECONDS):
            return False
        settled = not self._backlog or now - self._last_commit > SETTLE_SECONDS
        return self._has_news() or (self._has_marks() and settled)

    def _has_news(self) -> bool:
        return self._unsaved or bool(self._writer.waiting)

    def _has_marks(self) -> bool:
        return self.publisher is not None and self.publisher.marks != self._saved_marks

    def _commit(self) -> None:
        newest, changed = self.live, None

        def also(store: Store, corrected: int | None) -> None:
            nonlocal newest, changed
            if self.publisher:
                self.publisher.save_marks(store)
            if changed := corrected:
                store.set_state("sent_seq", min(store.state("sent_seq", 0), corrected - 1))
            if self._writer.waiting:
                newest = store.newest_record()
            if self._unsaved:
                self._save_health(store)

        self._last_commit = time.monotonic()
        if not self._writer.write(also):
            return
        self._unsaved = False
        if not self._writer.waiting:
            self.live = newest
        if self.publisher:
            self._saved_marks = self.publisher.marks
            if changed:
                self.publisher.send_again(changed)

    def _save_health(self, store: Store) -> None:
        store.set_state("readings", self.health.channels.readings or None)
        told = {
            "health": self._health_payload(store),
            "problems": self.health.problems,
            "warnings": self.health.warnings,
            "overdue_at": round(time.monotonic() + self._record_limit + OVERDUE_SECONDS),
            "fast_forward": self._fast,
        }
        store.set_state("daemon", told)

    def _health_payload(self, store: Store | None) -> dict[str, Any]:
        if store:
            self._records = store.state("record_count")
            self._count_backlog(store)
        return self.health.payload(
            records=self._records,
            backlog=self._backlog,
            buffered=len(self._writer.waiting) if self._writer.problem else 0,
            dropped=self._writer.dropped,
        )

    def _count_backlog(self, store: Store) -> None:
        if self.publisher and self._settings.sends_records:
            before, self._backlog = (
                self._backlog,
                record_backlog(store, self.publisher.marks["record"]),
            )
            if before > 1 and not self._backlog:
                self._health_at = 0  # say that it has caught up

    def _publish(self, publisher: Publisher, now: float) -> None:
        if (store := self._writer.store) and not publisher.busy:
            self._guarded(self._count_backlog, store)
        # A record on its way is no backlog, so `health` waits a moment for its acknowledgement.
        if now >= self._health_at - (0 if self._backlog else SETTLE_SECONDS):
            payload = self._guarded(self._health_payload, self._writer.store)
            publisher.retain("health", to_json(payload or self._health_payload(None)))
            self._health_at, self._last_health = math.inf, now
        if self.summary:
            publisher.retain("summary", to_json(self.summary))
        publisher.holding = self.health.holding
        live, thinned = self.live, self.health.thinned_seconds
        ready = live and (live.seq or self._writer.problem) and not publisher.holding
        if live and ready and (not thinned or self._new_slot("live", live.time, thinned)):
            publisher.retain("live", to_json(live.payload()))
        self._guarded(publisher.send)

    def _wind_up(self) -> None:
        self._turn()
        self._until(lambda: not self._writer.waiting, seconds=10)
        if self._fast and not self._pace.stopping:
            self._analyst.ask()
            self._until(lambda: not self._analyst.busy, seconds=math.inf)
            self._health_at = 0
            self._drain()
        self._analyst.stop()
        if publisher := self.publisher:
            self._until(lambda: not publisher.busy, seconds=1)
            publisher.retain("status", "offline")
            self._until(lambda: not publisher.busy, seconds=2)
            if not self._writer.problem:
                self._commit()

    def _drain(self) -> None:
        """Send all that is queued, for as long as the broker goes on taking it."""
        publisher, before = self.publisher, None
        while publisher and publisher.acknowledged != before and not self._pace.stopping:
            before = publisher.acknowledged
            if self._until(lambda: publisher.link.connected and not publisher.busy, seconds=5):
                return

    def _until(self, done: Callable[[], bool], seconds: float) -> bool:
        end = time.monotonic() + seconds
        self._turn()
        while not done():
            if time.monotonic() > end or (seconds == math.inf and self._pace.stopping):
                return False
            self._bell.wait(COMMIT_SECONDS)
            self._turn()
        return True
