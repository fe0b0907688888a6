CREATE TABLE streams (
    id       INTEGER PRIMARY KEY, -- the position of its first event
    name     TEXT NOT NULL UNIQUE,
    category TEXT NOT NULL,
    version  INTEGER NOT NULL,    -- of its last event
    position INTEGER NOT NULL     -- of its last event
);

CREATE TABLE events (
    position INTEGER PRIMARY KEY,
    stream   INTEGER NOT NULL,
    version  INTEGER NOT NULL,
    previous INTEGER NOT NULL,    -- the position of the event before it in its stream, or 0
    sparse   INTEGER NOT NULL,    -- 1 unless its stream is a library
    type     TEXT NOT NULL,
    schema   INTEGER NOT NULL,
    at       INTEGER NOT NULL,
    actor    TEXT NOT NULL,
    hash     BLOB NOT NULL,
    data     TEXT NOT NULL,
    sealed   BLOB
);

-- A full index would dirty one page for each stream in a commit, several times the bytes of the events themselves.
-- So a stream is read by walking `previous` back from one of these marks, or from its last event.
CREATE UNIQUE INDEX events_marks ON events (stream, version) WHERE version % 64 = 0;

-- Most events are edits. This spares the readers that want none of them from reading every page.
CREATE INDEX events_sparse ON events (position) WHERE sparse = 1;
