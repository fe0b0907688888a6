//! A person's account: who they are, and what an operator has granted them.

use std::fmt;
use std::str::FromStr;

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::campaign::{AdClick, Campaign};
use crate::event::events;
use crate::limits::{MAX_ACCOUNT_CHANGES_PER_DAY, MAX_EMAIL_BYTES, MAX_USER_METADATA_BYTES};
use crate::policy::Limit;
use crate::{Aggregate, Decision, Month, Refusal, Timestamp};

events! {
    pub enum Event {
        /// A person got an account. It starts on the free plan.
        AccountRegistered {
            via: Via,
            /// For an imported account, when it was first made.
            since: Option<Timestamp>,
        } sealed { email: Email, name: String, metadata: Metadata },
        /// An operator gave the account a monthly limit of its own, or Pro without a subscription.
        PlanGranted {
            ai_calls: Option<Limit>,
            pro: bool,
            /// Null if the grant has no end. A limit with an end applies until then, in place of one without.
            until: Option<Timestamp>,
        },
        /// An operator took back all of the account's grants.
        GrantsRevoked {},
        /// Some or all of the account's sessions were ended.
        SessionsEnded { reason: SignOut },
        /// The account got or refreshed a token, for the first time on that UTC day.
        AccountActive { day: NaiveDate },
        /// An operator gave the account more AI calls, on top of whatever limit it has.
        AiCallsAdded {
            calls: u64,
            /// The end of that month.
            until: Timestamp,
        },
        /// The account may not sign in or be used. Its data and its subscription stay.
        AccountSuspended {
            /// Null until it is lifted.
            until: Option<Timestamp>,
        },
        /// A suspension was ended early.
        SuspensionLifted {},
        /// The account has another address.
        EmailChanged {} sealed { email: Email },
        /// What the app keeps about the person was changed.
        MetadataChanged {} sealed { name: String, metadata: Metadata },
        /// The account has another password.
        PasswordChanged {},
        /// The service key reached into the account. Further reads within the hour are not recorded.
        ServiceKeyUsed { access: Access },
        /// The operator's reason for the event before this one.
        ReasonGiven {} sealed { reason: String },
        /// A new account came by a campaign's link. A label reads `other` if it could be an address, a URL, a
        /// long number or a sentence.
        CampaignRecorded {
            utm_source: Option<String>,
            utm_medium: Option<String>,
            utm_campaign: Option<String>,
            ad_click: AdClick,
        } sealed { link: Box<Campaign> },
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    /// It made a link and a code that sign in as the person.
    MadeLink,
    /// Somebody signed in with one of those, or with an invitation.
    SignedInByLink,
    /// It read the person's records or images.
    ReadContent,
}

/// Reads that follow each other this closely are recorded once.
pub(crate) const FOLD_READS_SECONDS: i64 = 3600;

/// Stands for the end of a suspension that has none: the last day of the year 9999.
pub const NEVER: Timestamp = Timestamp(253_402_214_400_000);

/// How the account was made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Via {
    Admin,
    Mail,
    Google,
    Invitation,
    Import,
}

/// What an imported account brings along.
#[derive(Debug, Default, Clone)]
pub struct Earlier {
    pub since: Option<Timestamp>,
    pub name: Option<String>,
}

/// Which sessions ended, and why.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SignOut {
    Global,
    Local,
    Others,
    /// A spent refresh token came back, so somebody else may hold that session.
    TokenReused,
}

/// An address, trimmed and in lower case. A domain that is not ASCII has more than one such spelling.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Email(String);

impl Email {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// With its domain as DNS has it, which is also how a browser's form sends it.
    pub fn in_ascii(&self) -> Self {
        self.with_domain(|domain| idna::domain_to_ascii(domain).ok())
    }

    /// Each way to write this mailbox that an account may be filed under. Its own comes first.
    pub fn spellings(&self) -> Vec<Self> {
        let mut all =
            vec![self.clone(), self.in_ascii(), self.with_domain(|domain| Some(idna::domain_to_unicode(domain).0))];
        all.dedup();
        all
    }

    fn with_domain(&self, respell: impl Fn(&str) -> Option<String>) -> Self {
        let respelled =
            self.0.split_once('@').and_then(|(local, domain)| Some(format!("{local}@{}", respell(domain)?)));
        respelled.and_then(|text| text.parse().ok()).unwrap_or_else(|| self.clone())
    }

    fn local_part(&self) -> &str {
        self.0.split('@').next().unwrap_or_default()
    }
}

impl FromStr for Email {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self, Refusal> {
        let address = text.trim().to_lowercase();
        let plain = |part: &str| {
            let odd = |c: char| c.is_whitespace() || c.is_control() || "@<>(),;:\\\"[]".contains(c);
            !part.contains(odd) && !part.split('.').any(str::is_empty)
        };
        match address.split_once('@') {
            Some((local, domain)) if plain(local) && plain(domain) && address.len() <= MAX_EMAIL_BYTES => {
                Ok(Self(address))
            }
            _ => Err(Refusal::invalid("Unable to validate email address: invalid format")),
        }
    }
}

impl fmt::Display for Email {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Whatever the app keeps about a person, as the text of a JSON object.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Metadata(String);

impl Metadata {
    pub fn new(object: Map<String, Value>) -> Result<Self, Refusal> {
        let json = Value::Object(object).to_string();
        if json.len() > MAX_USER_METADATA_BYTES {
            return Err(Refusal::invalid(format!("user metadata is larger than {MAX_USER_METADATA_BYTES} bytes")));
        }
        Ok(Self(json))
    }

    fn full_name(&self) -> Option<String> {
        Some(self.object().get("full_name")?.as_str()?.trim().to_owned()).filter(|name| !name.is_empty())
    }

    pub fn object(&self) -> Map<String, Value> {
        serde_json::from_str(&self.0).unwrap_or_default()
    }
}

impl Default for Metadata {
    fn default() -> Self {
        Self("{}".to_owned())
    }
}

#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub struct Account {
    pub profile: Option<Profile>,
    pub grants: Grants,
    last_active: Option<NaiveDate>,
    suspended_until: Option<Timestamp>,
    /// The person's own changes of password, metadata and address, on the day of their last.
    own_changes: Option<(NaiveDate, u32)>,
    last_read_by_service: Option<Timestamp>,
    has_campaign: bool,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grants {
    pub lasting_ai_calls: Option<Limit>,
    pub dated_ai_calls: Option<(Limit, Timestamp)>,
    lasting_pro: bool,
    pro_until: Option<Timestamp>,
    pub pro_granted_at: Option<Timestamp>,
    added_ai_calls: Option<(u64, Timestamp)>,
}

impl Grants {
    pub fn ai_calls(&self, now: Timestamp) -> Option<Limit> {
        self.dated_ai_calls.filter(|(_, until)| now < *until).map(|(limit, _)| limit).or(self.lasting_ai_calls)
    }

    /// On top of the limit.
    pub fn added_ai_calls(&self, now: Timestamp) -> u64 {
        self.added_ai_calls.filter(|(_, until)| now < *until).map_or(0, |(calls, _)| calls)
    }

    /// If Pro is granted at that time, the grant's end.
    pub fn pro(&self, now: Timestamp) -> Option<Option<Timestamp>> {
        if self.lasting_pro { Some(None) } else { self.pro_until.filter(|until| now < *until).map(Some) }
    }

    fn with(self, ai_calls: Option<Limit>, pro: bool, until: Option<Timestamp>) -> Self {
        match until {
            None => Self {
                lasting_ai_calls: ai_calls.or(self.lasting_ai_calls),
                lasting_pro: pro || self.lasting_pro,
                ..self
            },
            Some(until) => Self {
                dated_ai_calls: ai_calls.map(|limit| (limit, until)).or(self.dated_ai_calls),
                pro_until: pro.then_some(until).or(self.pro_until),
                ..self
            },
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Profile {
    pub email: Email,
    pub name: String,
    pub metadata: Metadata,
    pub via: Via,
    pub created_at: Timestamp,
}

impl Aggregate for Account {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 4;

    fn evolve(&mut self, event: &Event, at: Timestamp) {
        match event.clone() {
            Event::AccountRegistered { via, since, email, name, metadata } => {
                self.profile = Some(Profile { email, name, metadata, via, created_at: since.unwrap_or(at) });
            }
            Event::PlanGranted { ai_calls, pro, until } => {
                self.grants = self.grants.with(ai_calls, pro, until);
                self.grants.pro_granted_at = pro.then_some(at).or(self.grants.pro_granted_at);
            }
            Event::GrantsRevoked {} => self.grants = Grants::default(),
            Event::AccountActive { day } => self.last_active = Some(day),
            Event::AiCallsAdded { calls, until } => {
                self.grants.added_ai_calls = Some((self.grants.added_ai_calls(at).saturating_add(calls), until));
            }
            Event::AccountSuspended { until } => self.suspended_until = Some(until.unwrap_or(NEVER)),
            Event::SuspensionLifted {} => self.suspended_until = None,
            Event::EmailChanged { email } => self.profile = self.profile.take().map(|it| Profile { email, ..it }),
            Event::MetadataChanged { name, metadata } => {
                self.profile = self.profile.take().map(|it| Profile { name, metadata, ..it });
            }
            Event::ServiceKeyUsed { access: Access::ReadContent } => self.last_read_by_service = Some(at),
            Event::CampaignRecorded { .. } => self.has_campaign = true,
            Event::SessionsEnded { .. }
            | Event::PasswordChanged {}
            | Event::ServiceKeyUsed { .. }
            | Event::ReasonGiven { .. } => {}
        }
    }

    fn charge(&mut self, event: &Event, at: Timestamp) {
        if matches!(event, Event::EmailChanged { .. } | Event::MetadataChanged { .. } | Event::PasswordChanged {}) {
            self.own_changes = Some((at.day(), self.own_changes_on(at.day()) + 1));
        }
    }
}

impl Account {
    pub fn register(&self, email: &Email, metadata: &Metadata, via: Via, earlier: &Earlier) -> Decision<Event> {
        if self.profile.is_some() {
            return Err(Refusal::EmailExists);
        }
        let (since, name) = (earlier.since, earlier.name.clone().or_else(|| metadata.full_name()));
        let name = name.unwrap_or_else(|| email.local_part().to_owned());
        Ok(vec![Event::AccountRegistered { via, since, email: email.clone(), name, metadata: metadata.clone() }])
    }

    /// Only the first one, and only on the account's first day: a link that a reader follows later did not bring them.
    pub fn record_campaign(&self, campaign: &Campaign, now: Timestamp) -> Decision<Event> {
        let is_new = now < self.profile.as_ref().ok_or(Refusal::NoSuchAccount)?.created_at.plus_days(1);
        Ok(Vec::from_iter(campaign.event()?.filter(|_| is_new && !self.has_campaign)))
    }

    pub fn grant(&self, ai_calls: Option<Limit>, pro: bool, until: Option<Timestamp>) -> Decision<Event> {
        self.profile.as_ref().ok_or(Refusal::NoSuchAccount)?;
        let is_new = self.grants.with(ai_calls, pro, until) != self.grants;
        Ok(Vec::from_iter(is_new.then_some(Event::PlanGranted { ai_calls, pro, until })))
    }

    /// For this month only.
    pub fn add_ai_calls(&self, calls: u64, now: Timestamp) -> Decision<Event> {
        self.profile.as_ref().ok_or(Refusal::NoSuchAccount)?;
        Ok(Vec::from_iter((calls > 0).then(|| Event::AiCallsAdded { calls, until: Month::of(now).next().start() })))
    }

    /// `None` if it is not suspended at that time.
    pub fn suspended_until(&self, now: Timestamp) -> Option<Timestamp> {
        self.suspended_until.filter(|until| now < *until)
    }

    pub fn suspend(&self, until: Option<Timestamp>, now: Timestamp) -> Decision<Event> {
        self.profile.as_ref().ok_or(Refusal::NoSuchAccount)?;
        let until = until.filter(|until| *until < NEVER);
        if let Some(past) = until.filter(|until| *until <= now) {
            return Err(Refusal::invalid(format!("a suspension until {past} is over already")));
        }
        let is_new = self.suspended_until != Some(until.unwrap_or(NEVER));
        Ok(Vec::from_iter(is_new.then_some(Event::AccountSuspended { until })))
    }

    pub fn lift_suspension(&self, now: Timestamp) -> Decision<Event> {
        Ok(Vec::from_iter(self.suspended_until(now).map(|_| Event::SuspensionLifted {})))
    }

    pub fn change_email(&self, email: &Email) -> Decision<Event> {
        let is_new = self.profile.as_ref().ok_or(Refusal::NoSuchAccount)?.email != *email;
        Ok(Vec::from_iter(is_new.then(|| Event::EmailChanged { email: email.clone() })))
    }

    /// The members given replace their like, and a null removes one. The name follows a new `full_name`.
    pub fn change_metadata(&self, given: &Map<String, Value>) -> Decision<Event> {
        let profile = self.profile.as_ref().ok_or(Refusal::NoSuchAccount)?;
        let mut object = profile.metadata.object();
        object.extend(given.clone());
        object.retain(|name, _| !given.get(name).is_some_and(Value::is_null));
        let metadata = Metadata::new(object)?;
        let name = metadata.full_name().filter(|_| given.contains_key("full_name")).unwrap_or(profile.name.clone());
        Ok(Vec::from_iter((metadata != profile.metadata).then_some(Event::MetadataChanged { name, metadata })))
    }

    /// Each change is an event, so a person's own are bounded.
    pub fn admit_own_change(&self, now: Timestamp) -> Result<(), Refusal> {
        if self.own_changes_on(now.day()) < MAX_ACCOUNT_CHANGES_PER_DAY { Ok(()) } else { Err(Refusal::TooManyChanges) }
    }

    fn own_changes_on(&self, day: NaiveDate) -> u32 {
        self.own_changes.filter(|(last, _)| *last == day).map_or(0, |(_, count)| count)
    }

    pub fn note_access(&self, access: Access, now: Timestamp) -> Vec<Event> {
        let is_recent = self.last_read_by_service.is_some_and(|last| now < last.plus_seconds(FOLD_READS_SECONDS));
        let is_news = self.profile.is_some() && !(access == Access::ReadContent && is_recent);
        Vec::from_iter(is_news.then_some(Event::ServiceKeyUsed { access }))
    }

    pub fn note_activity(&self, now: Timestamp) -> Vec<Event> {
        Vec::from_iter((self.last_active < Some(now.day())).then(|| Event::AccountActive { day: now.day() }))
    }

    pub fn revoke_grants(&self) -> Decision<Event> {
        Ok(Vec::from_iter((self.grants != Grants::default()).then_some(Event::GrantsRevoked {})))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::given;

    fn email() -> Email {
        "  Reader@Example.com ".parse().unwrap()
    }

    fn metadata(value: Value) -> Metadata {
        Metadata::new(serde_json::from_value(value).unwrap()).unwrap()
    }

    fn registered(name: &str, metadata: Metadata) -> Event {
        let email = Email("reader@example.com".into());
        Event::AccountRegistered { via: Via::Admin, since: None, email, name: name.into(), metadata }
    }

    #[test]
    fn an_account_is_named_by_its_full_name_or_else_its_address() {
        for (full_name, name) in [(json!("A Reader"), "A Reader"), (json!(" "), "reader"), (json!(7), "reader")] {
            let metadata = metadata(json!({ "full_name": full_name }));
            given::<Account>([])
                .when(|account| account.register(&email(), &metadata, Via::Admin, &Earlier::default()))
                .then([registered(name, metadata.clone())]);
        }
    }

    #[test]
    fn an_account_is_registered_once() {
        given::<Account>([registered("reader", Metadata::default())])
            .when(|account| account.register(&email(), &Metadata::default(), Via::Admin, &Earlier::default()))
            .then_refused(Refusal::EmailExists);
    }

    #[test]
    fn added_calls_add_up_and_end_with_their_month() {
        let (mut account, now) =
            (crate::testing::state::<Account>(vec![registered("r", Metadata::default())]), Timestamp(0));
        for calls in [100, 20] {
            account.add_ai_calls(calls, now).unwrap().iter().for_each(|event| account.evolve(event, now));
        }
        assert_eq!([30, 31].map(|days| account.grants.added_ai_calls(now.plus_days(days))), [120, 0]);
    }

    #[test]
    fn a_persons_own_changes_are_bounded_by_the_day() {
        let (mut account, now) = (Account::default(), Timestamp(0));
        for _ in 0..MAX_ACCOUNT_CHANGES_PER_DAY {
            assert_eq!(account.admit_own_change(now), Ok(()));
            account.charge(&Event::PasswordChanged {}, now);
        }
        assert_eq!([0, 1].map(|days| account.admit_own_change(now.plus_days(days)).is_ok()), [false, true]);
    }

    #[test]
    fn what_could_not_be_mailed_is_no_address() {
        for text in ["", "reader", "@example.com", "a@b@c", "a b@example.com", "a@example.com\r\nBcc: x", "a@b..c"] {
            assert!(text.parse::<Email>().is_err(), "{text:?}");
        }
    }
}
