-- Format 2.

-- start_time is when the row was opened, and onset_time when what it tells of began. Durations
-- are microseconds. A row with no size is the silence that begins if no sample follows.
CREATE TABLE {store}.unusual (
    partition_start TIMESTAMPTZ, rule VARCHAR, series VARCHAR, start_time TIMESTAMPTZ,
    end_time TIMESTAMPTZ, onset_time TIMESTAMPTZ, known_time TIMESTAMPTZ, code INTEGER,
    size DOUBLE, record DOUBLE, span DOUBLE, memory DOUBLE, score DOUBLE, peak_score DOUBLE
);

-- What each destination is owed or was sent, entered before sending. No run replaces these rows.
-- A finding that comes back with another id gets another row, with the same first_id.
CREATE TABLE {store}.deliveries (
    destination VARCHAR, first_id VARCHAR, id VARCHAR, kind VARCHAR, series VARCHAR,
    variety VARCHAR, time TIMESTAMPTZ, end_time TIMESTAMPTZ, known_time TIMESTAMPTZ, score DOUBLE,
    summary VARCHAR, sent_at TIMESTAMPTZ, error VARCHAR
);

-- Signals: the readings that they drop, and the full turn of an operating point that is an angle.
ALTER TABLE {store}.quality ADD COLUMN invalid BIGINT DEFAULT 0;
ALTER TABLE {store}.quality ADD COLUMN excluded BIGINT DEFAULT 0;
ALTER TABLE {store}.points ADD COLUMN turn DOUBLE;

-- What changed at a segment's start: 0 the level, 1 the trend (per microsecond), 2 the noise.
ALTER TABLE {store}.breakouts ADD COLUMN code INTEGER;
ALTER TABLE {store}.breakouts ADD COLUMN amount DOUBLE;
ALTER TABLE {store}.breakouts ADD COLUMN evidence DOUBLE;
ALTER TABLE {store}.breakouts ADD COLUMN known_time TIMESTAMPTZ;
