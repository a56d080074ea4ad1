"""The table ``readings``, and what ``ssd_files`` remembers about it."""

import glob
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields

from ssd_dagster._connection import Connection, log
from ssd_dagster._errors import SsdError
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.project.naming import is_anonymous, name_series
from ssd_dagster._files.staging import Staged
from ssd_dagster._sql import instant, literal

TABLE = "readings"
SCHEMA = """
    CREATE SCHEMA IF NOT EXISTS ssd_files;
    CREATE OR REPLACE TABLE main.readings (ts TIMESTAMPTZ, series VARCHAR, value DOUBLE);
    CREATE OR REPLACE TABLE ssd_files.habits (habits VARCHAR);
    CREATE OR REPLACE TABLE ssd_files.loaded (
        digest VARCHAR, file VARCHAR, zone VARCHAR, loaded_at TIMESTAMPTZ);
    CREATE OR REPLACE TABLE ssd_files.series (name VARCHAR, series VARCHAR);
    COMMENT ON TABLE main.readings IS 'Made by ssd init; ssd load adds to it';
    COMMENT ON TABLE ssd_files.series IS 'Each name that files gave, and the series it stands for'
"""
_NAMES = "SELECT name FROM ssd_files.series"
_SLOT = 6 * 3600 * 10**6
_MONTH = 120 * _SLOT
_ENOUGH_TO_JUDGE = 20
"""So many shared readings show whether two files are of the same sensor."""


@dataclass
class Outcome:
    added: int = 0
    corrected: int = 0
    present: int = 0
    new_series: list[str] = field(default_factory=list)


def is_ours(connection: Connection) -> bool:
    """Whether ``ssd init`` made the table."""
    made = _comments(connection).get(f"main.{TABLE}") or ""
    return made.startswith("Made by ssd init") and "ssd_files.habits" in _comments(connection)


def is_taken(connection: Connection) -> bool:
    return f"main.{TABLE}" in _comments(connection)


def _comments(connection: Connection) -> dict[str, str | None]:
    query = """SELECT table_schema || '.' || lower(table_name), table_comment
               FROM information_schema.tables WHERE table_catalog = current_database()"""
    return dict(connection.sql(query).fetchall())


def read_habits(connection: Connection) -> Habits:
    [(text,)] = connection.sql("SELECT habits FROM ssd_files.habits").fetchall()
    stored = {"edition": 1, "stated_zones": False} | json.loads(text)
    habits = Habits(**{key.name: stored[key.name] for key in fields(Habits) if key.name in stored})
    habits.note_stored(name for (name,) in connection.sql(_NAMES).fetchall())
    return habits


def add(
    connection: Connection, files: list[Staged], choices: Choices, habits: Habits, replace: bool
) -> Outcome:
    """Add the files' readings, in order. Call it inside a transaction."""
    known = dict(connection.sql("SELECT name, series FROM ssd_files.series").fetchall())
    stored, outcome = set(known.values()), Outcome()
    name_series(files, known, choices.name)
    # Files that overlap nothing wait, and go in together, so that the rows are sorted by time.
    waiting: list[Staged] = []
    for number, staged in enumerate(files):
        log.info("Writing to the database", extra={"progress": (number, len(files))})
        given = dict(staged.names)
        staged.names = {series: known.get(name, name) for series, name in given.items()}
        again = _note_file(connection, staged)
        stranger = is_anonymous(staged) and not choices.name and not known.keys() & given.values()
        if stranger and (twin := _twin(connection, staged, waiting[-1:])):
            staged.names = dict.fromkeys(staged.names, twin)
        if any(_may_overlap(staged, other) for other in waiting):
            _insert(connection, waiting, outcome)
        if connection.sql(f"{_stored(staged)} LIMIT 1").fetchall():
            _merge(connection, staged, outcome, correct=replace or not again, trusted=replace)
        else:
            waiting.append(staged)
        known |= {name: staged.names[series] for series, name in given.items()}
    _insert(connection, waiting, outcome)
    outcome.new_series = sorted(set(known.values()) - stored)
    connection.execute(
        f"""DELETE FROM ssd_files.series; DELETE FROM ssd_files.habits;
            INSERT INTO ssd_files.series {_pairs(known)};
            INSERT INTO ssd_files.habits VALUES ({literal(json.dumps(asdict(habits)))})"""
    )
    return outcome


def suspects(files: Sequence[Staged], condition: str) -> str:
    """A query of the series that meet the condition in the files' time, with a month before."""
    first, last = min(f.span[0] for f in files), max(f.span[1] for f in files)
    return f"""SELECT series, epoch_us(ts) AS time, value FROM main.readings
               WHERE ts BETWEEN {instant(first - _MONTH)} AND {instant(last)} AND value IS NOT NULL
                 AND series IN (SELECT series FROM main.readings WHERE {condition}
                                AND ts BETWEEN {instant(first)} AND {instant(last)})"""


def _pairs(names: dict[str, str]) -> str:
    keys, values = (literal(json.dumps(list(texts))) for texts in (names, names.values()))
    return f"""SELECT unnest({keys}::JSON::VARCHAR[]) AS key,
                      unnest({values}::JSON::VARCHAR[]) AS name"""


def _note_file(connection: Connection, staged: Staged) -> bool:
    """Record the file, and tell whether it has been loaded before."""
    query = f"SELECT zone FROM ssd_files.loaded WHERE digest = {literal(staged.digest)}"
    before = connection.sql(query).fetchall()
    if not before:
        name = staged.path.name.encode(errors="replace").decode()
        row = ", ".join(map(literal, (staged.digest, name, staged.zone or "")))
        connection.execute(f"INSERT INTO ssd_files.loaded VALUES ({row}, now())")
    elif before[0][0] != (staged.zone or ""):
        raise SsdError(
            f"{staged.path} was loaded with its times in {before[0][0] or 'UTC'}, so in another "
            "zone it would be there twice. To start over, give all files to `ssd init --force`."
        )
    return bool(before)


def _rows(staged: Staged) -> str:
    parts = ", ".join(literal(glob.escape(str(part))) for part in staged.parts)
    source = f"read_parquet([{parts}], hive_partitioning = false)"
    if all(series == name for series, name in staged.names.items()):
        return f"SELECT {instant('ts')} AS ts, series, value FROM {source}"
    return f"""SELECT {instant("ts")} AS ts, name AS series, value
               FROM {source} JOIN ({_pairs(staged.names)}) ON key = series"""


def _during(staged: Staged) -> str:
    return f"ts BETWEEN {instant(staged.span[0])} AND {instant(staged.span[1])}"


def _stored(staged: Staged) -> str:
    return f"""SELECT ts, series, value FROM main.readings WHERE {_during(staged)}
               AND series IN (SELECT name FROM ({_pairs(staged.names)}))"""


def _may_overlap(one: Staged, other: Staged) -> bool:
    meet = one.span[0] <= other.span[1] and other.span[0] <= one.span[1]
    return meet and not set(one.names.values()).isdisjoint(other.names.values())


def _twin(connection: Connection, staged: Staged, waiting: list[Staged]) -> str | None:
    """The series that this file repeats under another name. Flat lines prove nothing."""
    earlier = " UNION ALL ".join(["FROM main.readings", *map(_rows, waiting)])
    found = connection.sql(
        f"""SELECT old.series FROM (FROM ({earlier}) WHERE {_during(staged)}) AS old
            JOIN ({_rows(staged)}) AS new USING (ts) GROUP BY 1
            HAVING avg((old.value = new.value)::INT) >= 0.9
               AND count(DISTINCT old.value) FILTER (old.value = new.value) >= 5
               AND avg((old.value = new.value)::INT) FILTER (new.value != 0) >= 0.9
            ORDER BY count(*) DESC, 1 LIMIT 1"""
    ).fetchall()
    return str(found[0][0]) if found else None


def _insert(connection: Connection, files: list[Staged], outcome: Outcome) -> None:
    """Insert the files, and empty the list."""
    for start in range(0, len(files), 200):  # A longer union is too deep for the parser.
        some = sorted(files, key=lambda staged: staged.span)[start : start + 200]
        rows = " UNION ALL ".join(map(_rows, some))
        connection.execute(f"INSERT INTO main.readings SELECT * FROM ({rows}) ORDER BY ts")
    outcome.added += sum(staged.readings for staged in files)
    files.clear()


def _merge(
    connection: Connection, staged: Staged, outcome: Outcome, correct: bool, trusted: bool
) -> None:
    """Where the file has a number that the table lacks at that time, the file's rows win."""
    # Only the slots of time that both have, and that differ, are compared row by row.
    summary = "SELECT series, slot, sum(hash(hash(ts, value))) AS digest"
    slotted = f"SELECT *, epoch_us(ts) // {_SLOT} AS slot"
    old, new = (f"({slotted} FROM ({rows}))" for rows in (_stored(staged), _rows(staged)))
    contested = "SEMI JOIN (FROM temp.slots WHERE held) USING (series, slot)"
    connection.execute(
        f"""CREATE OR REPLACE TEMP TABLE slots AS
            SELECT series, slot, old.digest IS NOT NULL AS held
            FROM ({summary} FROM {new} GROUP BY ALL) AS new
            LEFT JOIN ({summary} FROM {old} GROUP BY ALL) AS old USING (series, slot)
            WHERE new.digest IS DISTINCT FROM old.digest;

            CREATE OR REPLACE TEMP TABLE changes AS
            WITH old AS (FROM {old} {contested}),
                 fresh AS (SELECT ts, series, count(value) > 0 AS valued
                           FROM (FROM {new} {contested} EXCEPT ALL FROM old) GROUP BY ALL),
                 held AS (SELECT ts, series, count(value) > 0 AS valued FROM old GROUP BY ALL)
            SELECT ts, series, held.valued AS replaces
            FROM fresh LEFT JOIN held USING (ts, series)
            WHERE held.valued IS NULL OR (fresh.valued AND ({correct} OR NOT held.valued))"""
    )
    if not trusted:
        _refuse_stranger(connection, staged)
    winners = f"""
        SELECT ts, series, value, replaces FROM {new} JOIN temp.changes USING (ts, series)
        UNION ALL SELECT ts, series, value, NULL FROM {new}
        SEMI JOIN (FROM temp.slots WHERE NOT held) USING (series, slot)"""
    counts = f"SELECT count(*) - count(replaces), count(replaces) FROM ({winners})"
    [(added, corrected)] = connection.sql(counts).fetchall()
    connection.execute(
        f"""DELETE FROM main.readings AS r USING temp.changes AS c WHERE r.{_during(staged)}
                AND r.ts = c.ts AND r.series = c.series AND c.replaces IS NOT NULL;
            INSERT INTO main.readings SELECT ts, series, value FROM ({winners}) ORDER BY ts;
            DROP TABLE temp.changes; DROP TABLE temp.slots"""
    )
    outcome.added += added
    outcome.corrected += corrected
    outcome.present += staged.readings - added - corrected


def _refuse_stranger(connection: Connection, staged: Staged) -> None:
    if not connection.sql("FROM temp.changes WHERE replaces LIMIT 1").fetchall():
        return
    found = connection.sql(
        f"""SELECT series, count(*) FILTER (replaces) AS differing, count(*) AS shared
            FROM ({_stored(staged)}) SEMI JOIN ({_rows(staged)}) USING (ts, series)
            LEFT JOIN temp.changes USING (ts, series)
            WHERE series IN (SELECT series FROM temp.changes WHERE replaces) GROUP BY 1
            HAVING shared >= {_ENOUGH_TO_JUDGE} AND 2 * differing > shared ORDER BY 1 LIMIT 1"""
    ).fetchall()
    for series, differing, shared in found:
        raise SsdError(
            f"{staged.path} disagrees with {differing:,} of the {shared:,} earlier readings of "
            f"{series!r} at the same times. If it is of another sensor or machine, give it a "
            "--name (--name '{file}' names each file after itself). If it corrects them, give "
            "--replace. Nothing was changed."
        )
