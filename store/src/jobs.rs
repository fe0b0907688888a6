//! Pending work, in the vault. There is one job of a kind for each subject, and it runs at least once.

use daybook_domain::Timestamp;

use crate::{Result, Store, params};

/// After this, a job whose runner has said nothing is anyone's again.
const CLAIM_SECONDS: i64 = 30;

pub struct Job {
    pub kind: String,
    pub subject: String,
    pub payload: Vec<u8>,
    /// This one included.
    pub attempts: i64,
    stamp: i64,
}

impl Store {
    /// Plans a job, or brings a planned one forward.
    pub async fn plan_job(&self, kind: &str, subject: &str, payload: Vec<u8>, due_at: Timestamp) -> Result<()> {
        const SQL: &str = "INSERT INTO jobs (kind, subject, sealed, due_at, attempts, stamp) VALUES (?, ?, ?, ?, 0, ?)
            ON CONFLICT (kind, subject) DO UPDATE SET sealed = excluded.sealed, stamp = excluded.stamp, attempts = 0,
                due_at = CASE WHEN jobs.due_at < excluded.due_at THEN jobs.due_at ELSE excluded.due_at END";
        let sealed = self.keys.installation().seal(kind.as_bytes(), payload)?;
        self.vault.write(SQL, params![kind, subject, sealed, due_at, rand::random::<i64>()]).await.map(drop)
    }

    /// Takes the job that has been due longest.
    pub async fn claim_job(&self) -> Result<Option<Job>> {
        const DUE: &str = "SELECT kind, subject, stamp FROM jobs WHERE due_at <= ? ORDER BY due_at LIMIT 1";
        const CLAIM: &str = "UPDATE jobs SET due_at = ?, stamp = ?, attempts = attempts + 1
            WHERE kind = ? AND subject = ? AND stamp = ? RETURNING sealed, attempts";
        let now = self.clock.now();
        while let Some(due) = self.vault.first(DUE, params![now]).await? {
            let (kind, subject, stamp): (String, String, i64) = (due.get(0)?, due.get(1)?, rand::random());
            let values =
                params![now.plus_seconds(CLAIM_SECONDS), stamp, kind.as_str(), subject.as_str(), due.get::<i64>(2)?];
            if let Some(claimed) = self.vault.write(CLAIM, values).await?.pop() {
                let payload = self.keys.installation().open(kind.as_bytes(), claimed.get(0)?).unwrap_or_default();
                return Ok(Some(Job { kind, subject, payload, attempts: claimed.get(1)?, stamp }));
            }
        }
        Ok(None)
    }

    pub async fn has_job(&self, kind: &str, subject: &str) -> Result<bool> {
        Ok(self
            .vault
            .first("SELECT 1 FROM jobs WHERE kind = ? AND subject = ?", params![kind, subject])
            .await?
            .is_some())
    }

    /// Lets a claimed job note how far it has come.
    pub async fn rewrite_job(&self, job: &Job, payload: Vec<u8>) -> Result<()> {
        const SQL: &str = "UPDATE jobs SET sealed = ? WHERE kind = ? AND subject = ? AND stamp = ?";
        let sealed = self.keys.installation().seal(job.kind.as_bytes(), payload)?;
        self.vault.write(SQL, params![sealed, job.kind.as_str(), job.subject.as_str(), job.stamp]).await.map(drop)
    }

    /// Ends a claim: the job is done, or is to run again. One that was planned anew meanwhile is left as it is.
    pub async fn settle_job(&self, job: &Job, again_at: Option<Timestamp>, failed: bool) -> Result<()> {
        const CLAIMED: &str = "WHERE kind = ? AND subject = ? AND stamp = ?";
        let (change, mut values) = match again_at {
            Some(at) => {
                ("UPDATE jobs SET due_at = ?, attempts = ?", params![at, if failed { job.attempts } else { 0 }])
            }
            None => ("DELETE FROM jobs", vec![]),
        };
        values.extend(params![job.kind.as_str(), job.subject.as_str(), job.stamp]);
        self.vault.write(&format!("{change} {CLAIMED}"), values).await.map(drop)
    }

    /// How many jobs have been tried again and are still not done.
    pub async fn failing_jobs(&self) -> Result<i64> {
        Ok(self.vault.value("SELECT count(*) FROM jobs WHERE attempts > 1", vec![]).await?.unwrap_or(0))
    }
}
