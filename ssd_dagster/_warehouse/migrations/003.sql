-- Format 3.

-- Every finding as it was last scored. Its identity stays when it grows or moves, while its id
-- follows its time. One that is gone stays as withdrawn, so that it is known if it comes back.
-- size is what later findings are compared with, and onset is when its series moved.
CREATE TABLE {store}.findings (
    identity BIGINT, withdrawn BOOLEAN, id VARCHAR, kind VARCHAR, rule VARCHAR, series VARCHAR,
    variety VARCHAR, time TIMESTAMPTZ, end_time TIMESTAMPTZ, known_time TIMESTAMPTZ, size DOUBLE,
    score DOUBLE, summary VARCHAR, partition_start TIMESTAMPTZ, onset TIMESTAMPTZ,
    incident VARCHAR, first_series VARCHAR
);
-- The ledger as it was when the findings were scored.
CREATE TABLE {store}.scored (
    task VARCHAR, partition_start TIMESTAMPTZ, settings_id VARCHAR, fingerprint UBIGINT,
    state_in UBIGINT, run_id VARCHAR, written_at TIMESTAMPTZ
);

-- Deliveries go by identity from now on. Each form in which an alert was entered becomes a
-- withdrawn finding, whose identity the first scoring hands on. The destination 'run' has them all.
INSERT INTO {store}.findings BY NAME
SELECT dense_rank() OVER (ORDER BY first_id) AS identity, true AS withdrawn, id, kind, series,
       variety, time, end_time, known_time, score
FROM (FROM {store}.deliveries
      QUALIFY row_number() OVER (PARTITION BY id ORDER BY destination != 'run', first_id) = 1);
-- An alert that is still owed is owed once, in its first form.
CREATE OR REPLACE TABLE {store}.deliveries AS
SELECT identity, entry.* EXCLUDE (first_id)
FROM {store}.deliveries AS entry JOIN {store}.findings USING (id)
WHERE sent_at IS NOT NULL OR id = first_id;
