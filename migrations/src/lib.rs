//! Numbered SQL, embedded in the binary. A released file is never edited: add the next number.
//!
//! Files under `common/` are written so that both engines read them.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Engine {
    Sqlite,
    Postgres,
}

/// The three kinds of state. Each is a file of its own on SQLite; on PostgreSQL they share a database.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// The truth: append-only and synced.
    Log,
    /// Disposable: views and snapshots.
    Views,
    /// Changeable, erasable and synced: keys and sign-in secrets.
    Vault,
}

impl Part {
    pub fn name(self) -> &'static str {
        match self {
            Self::Log => "log",
            Self::Views => "views",
            Self::Vault => "vault",
        }
    }
}

pub struct Script {
    pub path: &'static str,
    pub sql: &'static str,
}

macro_rules! scripts {
    ($($path:literal),+ $(,)?) => { &[$(Script { path: $path, sql: include_str!(concat!("../", $path)) }),+] };
}

/// With one engine's own files in their places.
macro_rules! vault {
    ($unshipped:literal) => {
        scripts![
            "common/vault/0001_keys_and_sign_in.sql",
            "common/vault/0002_jobs.sql",
            "common/vault/0003_readers.sql",
            "common/vault/0004_proofs.sql",
            "common/vault/0005_no_scrub.sql",
            "common/vault/0006_custody.sql",
            $unshipped
        ]
    };
}

/// In order: the first is migration 1.
pub fn scripts(engine: Engine, part: Part) -> &'static [Script] {
    match (part, engine) {
        (Part::Log, Engine::Sqlite) => scripts!["sqlite/log/0001_events.sql"],
        (Part::Log, Engine::Postgres) => {
            scripts!["postgres/log/0001_events.sql", "postgres/log/0002_lifted_positions.sql"]
        }
        (Part::Views, _) => scripts![
            "common/views/0001_bookkeeping.sql",
            "common/views/0002_sealed_views.sql",
            "common/views/0003_witness.sql"
        ],
        (Part::Vault, Engine::Sqlite) => vault!["sqlite/vault/0007_unshipped.sql"],
        (Part::Vault, Engine::Postgres) => vault!["postgres/vault/0007_unshipped.sql"],
    }
}

/// The tables of the vault that a copy of it has.
pub const VAULT_TABLES: &[&str] = &[
    "keys",
    "installation_keys",
    "logins",
    "sessions",
    "jobs",
    "reactor_checkpoints",
    "consumers",
    "mail_proofs",
    "auth_codes",
    "identities",
];
