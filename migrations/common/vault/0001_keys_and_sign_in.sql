-- A row whose key is NULL is the tombstone of an erased owner.
CREATE TABLE keys (
    owner   TEXT PRIMARY KEY,
    wrapped BYTEA,
    doomed  BIGINT NOT NULL DEFAULT 0 -- its erasure has begun, so no node may cache it
);

CREATE TABLE installation_keys (
    name   TEXT PRIMARY KEY,
    sealed BYTEA NOT NULL
);

CREATE TABLE logins (
    account         BYTEA PRIMARY KEY,
    email_digest    BYTEA NOT NULL UNIQUE,
    password_hash   TEXT,
    confirmed_at    BIGINT,
    last_sign_in_at BIGINT
);

CREATE TABLE sessions (
    id           BYTEA PRIMARY KEY,
    account      BYTEA NOT NULL,
    method       TEXT NOT NULL,
    device       BYTEA,           -- sealed
    bound_at     BIGINT,
    created_at   BIGINT NOT NULL,
    refreshes    BIGINT NOT NULL, -- the number of its live refresh token
    refreshed_at BIGINT NOT NULL
);

CREATE INDEX sessions_by_account ON sessions (account);
