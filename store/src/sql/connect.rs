//! Opens a database with the settings that its part needs, and migrates it.

use std::path::Path;
use std::time::Duration;

use daybook_migrations::{Engine, Part};
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::postgres::{PgConnectOptions, PgConnection, PgPoolOptions};
use sqlx::sqlite::{SqliteAutoVacuum, SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions};
use sqlx::{ConnectOptions, Connection, Executor, Row as _, SqlStr};

use super::primary::{IS_READ_ONLY, watch_over};
use super::{Db, MAX_WAIT};
use crate::{Result, StoreError};

const SQLITE_READERS: u32 = 8;
const SQLITE_WAL_BYTES: usize = 32 << 20;
/// So that an operator's command and a quiet node leave room at a pooler.
const POSTGRES_MAX_IDLE: Duration = Duration::from_secs(60);
const MAX_MIGRATION_TIME: Duration = Duration::from_secs(600);
const POOLING_TRIALS: usize = 3;
/// A connection that was idle for longer is checked before use, in case the server has restarted.
const POSTGRES_TRUSTED_IDLE: Duration = Duration::from_millis(500);

/// Every query is a key look-up or an index range. Left to choose, the planner would keep the full scans that were
/// cheapest while a table was still empty. The time-out frees the locks of a node that was paused.
const POSTGRES_SESSION: &str = "
    SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_bitmapscan = off;
    SET jit = off; SET client_min_messages = error; SET default_transaction_isolation = 'read committed';
    SET idle_in_transaction_session_timeout = '3s';
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

impl Db {
    /// The caller keeps other processes from doing this at the same time: SQLite has no lock for migrations.
    pub async fn sqlite(path: &Path, part: Part) -> Result<Self> {
        stop_counting_memory();
        let (page_bytes, synchronous, secure_delete) = match part {
            Part::Log => (16_384, "FULL", "OFF"),
            // Synced at each checkpoint, so a power cut loses the batches since the last one, and never more.
            Part::Views => (8192, "NORMAL", "OFF"),
            Part::Vault => (4096, "FULL", "ON"),
        };
        let options = SqliteConnectOptions::new().filename(path).disable_statement_logging().row_buffer_size(256);
        let writing = options
            .clone()
            .page_size(page_bytes)
            .journal_mode(SqliteJournalMode::Wal)
            .pragma("synchronous", synchronous)
            .pragma("fullfsync", "ON")
            .pragma("secure_delete", secure_delete)
            .pragma("temp_store", "MEMORY")
            .pragma("cache_size", "-16000")
            .pragma("wal_autocheckpoint", (SQLITE_WAL_BYTES / page_bytes as usize).to_string())
            .pragma("journal_size_limit", (2 * SQLITE_WAL_BYTES).to_string())
            .statement_cache_capacity(200);

        let mut first = writing.clone().busy_timeout(MAX_WAIT);
        if part == Part::Views && path.metadata().is_ok_and(|file| file.len() == 0) {
            // Lets a rebuild that failed give its room back. Only a new file can be told so.
            first = first.auto_vacuum(SqliteAutoVacuum::Incremental);
        }
        let mut connection = first.connect().await?;
        let migrated = migrator(Engine::Sqlite, part).run_direct(None, &mut connection, false).await;
        let pool = |size| {
            let pool = SqlitePoolOptions::new().max_connections(size).acquire_timeout(MAX_WAIT);
            pool.test_before_acquire(false).idle_timeout(None).max_lifetime(None)
        };
        let writer = pool(1).connect_with(writing.busy_timeout(Duration::from_millis(3))).await;
        connection.close().await?;
        migrated.map_err(migration_error)?;
        let readers = pool(SQLITE_READERS).connect_lazy_with(options.busy_timeout(MAX_WAIT).pragma("query_only", "ON"));
        Ok(Self::Sqlite { readers, writer: writer? })
    }

    /// How many of the part's migrations a SQLite file has had. It changes nothing.
    pub(crate) async fn migrations_in_sqlite(path: &Path, part: Part) -> Result<i64> {
        let mut connection = SqliteConnectOptions::new().filename(path).busy_timeout(MAX_WAIT).connect().await?;
        let found = connection.fetch_one(count_migrations(part)).await;
        connection.close().await?;
        unless_no_table(found.and_then(|row| row.try_get(0)))
    }

    /// The same for PostgreSQL.
    pub(crate) async fn migrations_in_postgres(url: &str, part: Part) -> Result<i64> {
        let mut connection = first_connection(&postgres_options(url)?).await?;
        let found = tokio::time::timeout(MAX_WAIT, connection.fetch_one(count_migrations(part))).await;
        let found = found.map_err(|_| unreachable_postgres("it stopped answering"))?;
        connection.close().await?;
        unless_no_table(found.and_then(|row| row.try_get(0)))
    }

    /// Each part has a pool of its own, so that reads cannot use up the connections that appends need.
    pub async fn postgres(url: &str, part: Part) -> Result<Self> {
        let options = postgres_options(url)?;
        let mut connection = first_connection(&options).await?;
        let migrator = migrator(Engine::Postgres, part);
        let migrated =
            tokio::time::timeout(MAX_MIGRATION_TIME, migrator.run_direct(None, &mut connection, false)).await;
        migrated.map_err(|_| unreachable_postgres("it stopped answering"))?.map_err(migration_error)?;
        connection.close().await?;

        // Ten in all, so that a node and a command fit into PgBouncer's default of twenty.
        let connections = if part == Part::Vault { 2 } else { 4 };
        let pool = PgPoolOptions::new()
            .max_connections(connections)
            .idle_timeout(POSTGRES_MAX_IDLE)
            .acquire_timeout(MAX_WAIT)
            .test_before_acquire(false)
            .before_acquire(|connection, seen| {
                Box::pin(async move { Ok(seen.idle_for < POSTGRES_TRUSTED_IDLE || connection.ping().await.is_ok()) })
            })
            .after_connect(|connection, _| {
                Box::pin(async move {
                    // The pool tries again, and by then the name may lead to the primary.
                    if sqlx::query_scalar(IS_READ_ONLY).fetch_one(&mut *connection).await? {
                        return Err(sqlx::Error::Protocol("the server is read-only".into()));
                    }
                    connection.execute(POSTGRES_SESSION).await.map(drop)
                })
            })
            // Or else each connection would keep buffers as large as its largest message.
            .after_release(|connection, _| {
                connection.shrink_buffers();
                Box::pin(async { Ok(true) })
            });
        let pool = pool.connect_lazy_with(options);
        tokio::spawn(watch_over(pool.clone()));
        Ok(Self::Postgres(pool))
    }
}

fn postgres_options(url: &str) -> Result<PgConnectOptions> {
    let options = url.parse::<PgConnectOptions>().ok().filter(|_| url.starts_with("postgres")).ok_or_else(|| {
        StoreError::Setup("the store's URL is not of the form postgres://user:password@host/database".into())
    })?;
    // PgBouncer refuses a client that sets `extra_float_digits`, and no column here is a float.
    let options = options.application_name("daybook").extra_float_digits(None);
    Ok(options.statement_cache_capacity(200).disable_statement_logging())
}

async fn first_connection(options: &PgConnectOptions) -> Result<PgConnection> {
    let connected = tokio::time::timeout(MAX_WAIT, connect_to_primary(options)).await;
    connected.unwrap_or_else(|_| Err(unreachable_postgres("it does not answer")))
}

/// With a session of its own.
async fn connect_to_primary(options: &PgConnectOptions) -> Result<PgConnection> {
    let connect = async || options.connect().await.map_err(|error| unreachable_postgres(&error.to_string()));
    let (mut first, mut second) = (connect().await?, connect().await?);
    // A pooler in transaction mode gives two clients one session, or one client two. Nothing may be prepared yet.
    let mut sessions = Vec::new();
    for _ in 0..POOLING_TRIALS {
        for connection in [&mut first, &mut second] {
            sessions.push(connection.fetch_one("SELECT pg_backend_pid()").await?.try_get::<i32, _>(0)?);
        }
    }
    second.close().await?;
    if sessions[0] == sessions[1] || sessions.chunks(2).any(|pair| *pair != sessions[..2]) {
        let cause = "DAYBOOK_STORE leads to a pooler in transaction mode; use pool_mode = session, or connect directly";
        return Err(StoreError::Setup(cause.into()));
    }
    if sqlx::query_scalar(IS_READ_ONLY).fetch_one(&mut first).await? {
        return Err(StoreError::Setup("DAYBOOK_STORE leads to a read-only server; name the primary".into()));
    }
    first.execute("SET client_min_messages = error").await?;
    Ok(first)
}

/// SQLite takes one lock for the whole process around every allocation, only to keep statistics that nobody reads.
#[expect(unsafe_code, reason = "sqlx has no way to set this")]
fn stop_counting_memory() {
    static BEFORE_FIRST_USE: std::sync::Once = std::sync::Once::new();
    // SAFETY: the option takes one int, and no other thread can be in SQLite, since every connection is opened after
    // this has returned. Were SQLite already in use, the call would only return an error.
    BEFORE_FIRST_USE
        .call_once(|| _ = unsafe { libsqlite3_sys::sqlite3_config(libsqlite3_sys::SQLITE_CONFIG_MEMSTATUS, 0) });
}

fn unreachable_postgres(cause: &str) -> StoreError {
    StoreError::Setup(format!(
        "cannot connect to PostgreSQL ({cause}); check that it runs, and the URL in DAYBOOK_STORE"
    ))
}

fn count_migrations(part: Part) -> sqlx::AssertSqlSafe<String> {
    sqlx::AssertSqlSafe(format!("SELECT count(*) FROM {}_migrations", part.name()))
}

fn unless_no_table(count: sqlx::Result<i64>) -> Result<i64> {
    const UNDEFINED_TABLE: &str = "42P01";
    match count {
        Err(sqlx::Error::Database(it))
            if it.code().as_deref() == Some(UNDEFINED_TABLE) || it.message().contains("no such table") =>
        {
            Ok(0)
        }
        count => Ok(count?),
    }
}

fn migrator(engine: Engine, part: Part) -> Migrator {
    let migrations = (1..).zip(daybook_migrations::scripts(engine, part)).map(|(number, script)| {
        Migration::new(number, script.path.into(), MigrationType::Simple, SqlStr::from_static(script.sql), false)
    });
    let mut migrator = Migrator::with_migrations(migrations.collect());
    migrator.dangerous_set_table_name(format!("{}_migrations", part.name()));
    migrator
}

fn migration_error(error: MigrateError) -> StoreError {
    match error {
        MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) => error.into(),
        MigrateError::VersionMissing(_) => {
            StoreError::Setup("this data was written by a later release; upgrade Daybook".into())
        }
        other => StoreError::damaged(other),
    }
}
