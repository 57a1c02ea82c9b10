"""The store as the publisher's queue. Each topic is sent in order, up to a mark."""

from agent.store.store import Store, to_json

QUEUED_TOPICS = ("event", "daily", "record")


def unsent(store: Store, topic: str, after: int, limit: int) -> list[tuple[int, str]]:
    """The next (mark, payload) pairs of `topic`, oldest first."""
    if topic == "record":
        records = store.records_after(after, limit)
        return [(record.seq or 0, to_json(record.payload())) for record in records]
    sql = "SELECT id, payload FROM outbox WHERE topic = ? AND id > ? ORDER BY id LIMIT ?"
    return store.db.execute(sql, (topic, after, limit)).fetchall()


def sent_marks(store: Store) -> dict[str, int]:
    """How far the broker has acknowledged each topic. Sent rows have left the outbox."""
    return dict.fromkeys(QUEUED_TOPICS, 0) | {"record": store.state("sent_seq", 0)}


def mark_sent(store: Store, marks: dict[str, int]) -> None:
    store.set_state("sent_seq", marks["record"])
    store.db.conn.executemany("DELETE FROM outbox WHERE topic = ? AND id <= ?", marks.items())


def record_backlog(store: Store, sent_seq: int) -> int:
    """How many measured records come after `sent_seq`. Counting years of them would be slow."""
    first = store.scalar("SELECT min(seq) FROM records WHERE seq > ?", sent_seq)
    if first is None:
        return 0
    skipped = sum(end - start for start, end in store.state("seq_gaps", []) if start >= first)
    return int(store.last_seq() - first + 1 - skipped)
