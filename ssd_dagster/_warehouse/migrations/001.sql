-- Format 1. A released migration never changes: add the next number instead.
-- {store} is the private schema. Every table with partition_start is replaced by partition.
CREATE SCHEMA {store};
CREATE TABLE {store}.meta (key VARCHAR NOT NULL, value VARCHAR NOT NULL);

-- What was written, from which source rows, settings and incoming detector state.
CREATE TABLE {store}.ledger (
    task VARCHAR, partition_start TIMESTAMPTZ, partition_end TIMESTAMPTZ, settings_id VARCHAR,
    fingerprint UBIGINT, source_rows BIGINT, state_in UBIGINT, run_id VARCHAR,
    written_at TIMESTAMPTZ
);
CREATE TABLE {store}.settings (settings_id VARCHAR, settings VARCHAR);

-- A cache: digests of the state around every partition computed, and a few whole states.
CREATE TABLE {store}.trace (
    task VARCHAR, partition_start TIMESTAMPTZ, settings_id VARCHAR, fingerprint UBIGINT,
    source_rows BIGINT, state_in UBIGINT, state_out UBIGINT
);
CREATE TABLE {store}.checkpoints (
    task VARCHAR, edge BIGINT, settings_id VARCHAR, digest UBIGINT, rows_before BIGINT,
    numbers BIGINT, serial BIGINT
);
-- A checkpoint's bytes, eight to a row. DuckDB rewrites a table's last 122,880 rows whenever
-- one of them changes, so large values in few rows would make each night dearer than the last.
CREATE TABLE {store}.states (serial BIGINT, place INTEGER, word UBIGINT);

-- A partition restates the rows of earlier partitions that start at or after `since`.
CREATE TABLE {store}.revisions (
    task VARCHAR, partition_start TIMESTAMPTZ, rule VARCHAR, series VARCHAR, since TIMESTAMPTZ
);

CREATE TABLE {store}.quality (
    partition_start TIMESTAMPTZ, series VARCHAR, samples BIGINT, nulls BIGINT, non_finite BIGINT,
    duplicates BIGINT, gaps BIGINT
);
CREATE TABLE {store}.covered (
    partition_start TIMESTAMPTZ, series VARCHAR, start_time TIMESTAMPTZ, end_time TIMESTAMPTZ
);
CREATE TABLE {store}.steady (
    partition_start TIMESTAMPTZ, rule VARCHAR, series VARCHAR, start_time TIMESTAMPTZ,
    end_time TIMESTAMPTZ, samples BIGINT, mean DOUBLE, min DOUBLE, max DOUBLE, std DOUBLE
);
CREATE TABLE {store}.ramps (
    partition_start TIMESTAMPTZ, rule VARCHAR, series VARCHAR, start_time TIMESTAMPTZ,
    end_time TIMESTAMPTZ, samples BIGINT, slope DOUBLE, start_value DOUBLE, end_value DOUBLE,
    rmse DOUBLE
);
CREATE TABLE {store}.unstable (
    partition_start TIMESTAMPTZ, rule VARCHAR, series VARCHAR, start_time TIMESTAMPTZ,
    end_time TIMESTAMPTZ, samples BIGINT, peak_score DOUBLE, value_before DOUBLE,
    value_after DOUBLE
);
CREATE TABLE {store}.breakouts (
    partition_start TIMESTAMPTZ, rule VARCHAR, series VARCHAR, start_time TIMESTAMPTZ,
    end_time TIMESTAMPTZ, samples BIGINT, slope DOUBLE, start_value DOUBLE, end_value DOUBLE,
    rmse DOUBLE, slope_before DOUBLE, level_shift DOUBLE
);

-- The index. A pair belongs to the partition of its end. Witnesses are, for each gap-free
-- piece of a partition, the samples that take part in an event that ends in it.
CREATE TABLE {store}.pairs (
    partition_start TIMESTAMPTZ, series VARCHAR, start_time TIMESTAMPTZ, end_time TIMESTAMPTZ,
    change DOUBLE, steps INTEGER
);
CREATE TABLE {store}.witnesses (
    partition_start TIMESTAMPTZ, series VARCHAR, piece_start TIMESTAMPTZ, time TIMESTAMPTZ,
    value DOUBLE, position INTEGER
);
-- The pieces that had too many pairs to store.
CREATE TABLE {store}.capped (partition_start TIMESTAMPTZ, series VARCHAR, piece_start TIMESTAMPTZ);
-- What the index holds for a series, and the part of it that the rules now ask for.
-- Spans are microseconds.
CREATE TABLE {store}.bounds (
    series VARCHAR, held_span BIGINT, held_steps BIGINT, held_change DOUBLE,
    asked_span BIGINT, asked_steps BIGINT, asked_change DOUBLE
);
CREATE TABLE {store}.episodes (
    partition_start TIMESTAMPTZ, rule VARCHAR, series VARCHAR, start_time TIMESTAMPTZ,
    end_time TIMESTAMPTZ, change DOUBLE
);

-- `unit` is the series, or empty for a joint rule, whose series share their points.
CREATE TABLE {store}.points (
    rule VARCHAR, unit VARCHAR, series VARCHAR, point INTEGER, value DOUBLE, samples BIGINT,
    scale DOUBLE
);
