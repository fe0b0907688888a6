-- What is true of this installation alone, and so is not copied with it.
CREATE TABLE facts (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

-- A backup that is under way. No blob is deleted that an event after its position has let go of.
CREATE TABLE blob_holds (
    name       TEXT PRIMARY KEY,
    position   BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);

-- What the continuous backup has yet to hear of, beside the log: an owner whose rows changed, or a blob that was deleted.
CREATE TABLE unshipped (
    subject TEXT PRIMARY KEY,
    stamp   BIGINT NOT NULL -- changes with every write, so that only what was shipped is cleared
);
