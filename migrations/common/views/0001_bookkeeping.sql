-- The read models' own tables are made by their projections, which can drop and remake them at any time.
CREATE TABLE view_checkpoints (
    name        TEXT PRIMARY KEY,
    version     BIGINT NOT NULL, -- of the code that fills it
    generation  BIGINT NOT NULL, -- changes whenever its tables are replaced
    position    BIGINT NOT NULL,
    holder      BIGINT NOT NULL,
    lease_until BIGINT NOT NULL
);

CREATE TABLE snapshots (
    stream  TEXT PRIMARY KEY,
    owner   TEXT NOT NULL,
    shape   BIGINT NOT NULL,
    version BIGINT NOT NULL,
    hash    BYTEA NOT NULL,
    sealed  BYTEA NOT NULL
);

CREATE INDEX snapshots_by_owner ON snapshots (owner);
