//! Points in time.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Datelike, Months, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, Utc};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Refusal;

/// Milliseconds since the Unix epoch. As text and in JSON it is RFC 3339, in UTC.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub i64);

impl Timestamp {
    /// The last moment that RFC 3339 can spell.
    const LATEST: Self = Self(253_402_300_799_999);

    pub fn from_seconds(seconds: i64) -> Self {
        Self::default().plus_seconds(seconds)
    }

    pub fn seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    pub fn plus_seconds(self, seconds: i64) -> Self {
        Self(self.0.saturating_add(seconds.saturating_mul(1000)).clamp(0, Self::LATEST.0))
    }

    pub fn plus_days(self, days: i64) -> Self {
        self.plus_seconds(days.saturating_mul(86_400))
    }

    pub fn start_of(day: NaiveDate) -> Self {
        Self(day.and_time(NaiveTime::MIN).and_utc().timestamp_millis())
    }

    pub fn day(self) -> NaiveDate {
        self.utc().date_naive()
    }

    pub fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_millis(self.0.clamp(0, Self::LATEST.0)).unwrap_or_default()
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.utc().to_rfc3339_opts(SecondsFormat::Millis, true))
    }
}

impl FromStr for Timestamp {
    type Err = Refusal;

    /// Reads RFC 3339, PostgreSQL's spelling of it, or a date. A time without a zone is UTC.
    fn from_str(text: &str) -> Result<Self, Refusal> {
        let text = text.trim();
        let spaced = text.replacen('T', " ", 1);
        DateTime::parse_from_rfc3339(text)
            .or_else(|_| DateTime::parse_from_str(&spaced, "%F %T%.f%#z"))
            .map(|time| time.naive_utc())
            .or_else(|_| NaiveDateTime::parse_from_str(&spaced, "%F %T%.f"))
            .or_else(|_| NaiveDateTime::parse_from_str(&spaced, "%F %R"))
            .or_else(|_| NaiveDate::parse_from_str(text, "%F").map(|day| day.and_time(NaiveTime::MIN)))
            .ok()
            .map(|time| Self(time.and_utc().timestamp_millis()))
            .filter(|time| (0..=Self::LATEST.0).contains(&time.0))
            .ok_or_else(|| {
                Refusal::invalid(format!("{text:?} is not a time; write 2026-03-01 or 2026-03-01T09:30:00Z"))
            })
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { self.0.serialize(serializer) }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
        } else {
            i64::deserialize(deserializer).map(Self)
        }
    }
}

impl JsonSchema for Timestamp {
    fn schema_name() -> Cow<'static, str> {
        "Timestamp".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": "date-time" })
    }
}

/// A calendar month in UTC, spelled `2026-03`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Month(NaiveDate);

impl Month {
    pub fn of(time: Timestamp) -> Self {
        Self(time.day().with_day(1).unwrap_or_default())
    }

    pub fn start(self) -> Timestamp {
        Timestamp::start_of(self.0)
    }

    pub fn next(self) -> Self {
        Self(self.0 + Months::new(1))
    }
}

impl fmt::Display for Month {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04}-{:02}", self.0.year(), self.0.month())
    }
}

impl FromStr for Month {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self, Refusal> {
        let first =
            NaiveDate::parse_from_str(&format!("{text}-01"), "%F").ok().filter(|_| text.len() == "2026-03".len());
        first.map(Self).ok_or_else(|| Refusal::invalid("a month is written like 2026-03"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_mean_one_moment() {
        for text in ["2026-03-01", "2026-03-01T01:00:00+01:00", "2026-03-01 00:00:00+00", " 2026-03-01 00:00 "] {
            assert_eq!(text.parse::<Timestamp>().unwrap().to_string(), "2026-03-01T00:00:00.000Z", "{text}");
        }
    }

    #[test]
    fn a_date_that_could_mean_two_days_is_refused() {
        for text in ["01/02/2026", "01-02-26"] {
            assert!(text.parse::<Timestamp>().is_err(), "{text}");
        }
    }
}
