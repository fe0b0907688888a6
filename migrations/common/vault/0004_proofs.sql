-- The latest code and link that were mailed to an address. Both are keyed digests.
CREATE TABLE mail_proofs (
    email_digest BYTEA PRIMARY KEY,
    code         BYTEA NOT NULL,
    link         BYTEA NOT NULL UNIQUE,
    sealed       BYTEA NOT NULL,
    attempts     BIGINT NOT NULL,
    expires_at   BIGINT NOT NULL,
    mails        BIGINT NOT NULL, -- sent to it, with never an hour's pause between them
    resend_at    BIGINT NOT NULL
);

CREATE INDEX mail_proofs_by_expiry ON mail_proofs (expires_at);

-- The second half of a PKCE sign-in.
CREATE TABLE auth_codes (
    code       BYTEA PRIMARY KEY,
    account    BYTEA NOT NULL,
    method     TEXT NOT NULL,
    challenge  TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);

-- Google's id of a person, as a keyed digest.
CREATE TABLE identities (
    subject BYTEA PRIMARY KEY,
    account BYTEA NOT NULL
);

CREATE INDEX identities_by_account ON identities (account);
