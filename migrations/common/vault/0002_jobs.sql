-- Work that must get done even if the process that planned it dies.
CREATE TABLE jobs (
    kind     TEXT NOT NULL,
    subject  TEXT NOT NULL,
    sealed   BYTEA NOT NULL,
    due_at   BIGINT NOT NULL,
    attempts BIGINT NOT NULL,
    stamp    BIGINT NOT NULL, -- changes with every write, so that a runner only settles the row that it claimed
    PRIMARY KEY (kind, subject)
);

CREATE INDEX jobs_by_due ON jobs (due_at);
