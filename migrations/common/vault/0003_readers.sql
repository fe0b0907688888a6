-- The same columns as view_checkpoints. These are here so that a rebuild sends nothing twice.
CREATE TABLE reactor_checkpoints (
    name        TEXT PRIMARY KEY,
    version     BIGINT NOT NULL,
    generation  BIGINT NOT NULL,
    position    BIGINT NOT NULL,
    holder      BIGINT NOT NULL,
    lease_until BIGINT NOT NULL
);

-- Named readers of the feed.
CREATE TABLE consumers (
    name     TEXT PRIMARY KEY,
    position BIGINT NOT NULL
);
