//! One made-up person's days.

use daybook_commands::{CommandError, Commands, NewAccount, Upload};
use daybook_domain::account::{Metadata, Via};
use daybook_domain::ai::{Action, Prompt, PromptName};
use daybook_domain::campaign::Campaign;
use daybook_domain::keyring::WrappedKey;
use daybook_domain::library::{Change, ImagePath, Table};
use daybook_domain::usage::{Failure, Report, Request};
use daybook_domain::{AccountId, Actor, Origin, Refusal};
use rand::RngExt;
use rand::rngs::StdRng;
use serde_json::{Value, json};

use super::subscriber::stripe_events;
use super::{DAYS, Story};
use crate::Result;

const BOOKS: [&str; 8] =
    ["Walden", "Middlemarch", "Meditations", "The Republic", "On Liberty", "Moby-Dick", "Frankenstein", "The Odyssey"];
const TAGS: [&str; 6] = ["Justice", "Nature", "Time", "Truth", "Habit", "Liberty"];
const CAMPAIGNS: [(&str, &str); 2] = [("newsletter", "spring"), ("podcast", "launch")];
const LABELS: [&str; 4] = ["Android · Chrome", "macOS · Safari", "iPad · Safari", "Windows · Firefox"];

pub(super) struct Reader {
    pub id: AccountId,
    pub email: String,
    number: usize,
    story: Story,
    random: StdRng,
    joins_on: i64,
    /// The chance of reading on any one day.
    keenness: f64,
    most_devices: usize,
    devices: usize,
    notes: u32,
    ideas: u32,
}

impl Reader {
    pub fn new(number: usize, story: Story, mut random: StdRng) -> Self {
        let is_cast = !matches!(story, Story::Plain | Story::Subscriber);
        Self {
            id: AccountId(uuid::Builder::from_random_bytes(random.random()).into_uuid()),
            email: format!("reader{}@example.com", number + 1),
            joins_on: if is_cast { number as i64 } else { random.random_range(0..DAYS - 5) },
            keenness: if is_cast { 0.3 } else { 0.03 + 0.4 * random.random::<f64>().powi(3) },
            most_devices: match story {
                Story::Conflicts => 2,
                Story::QuotaHit => 4,
                _ => [1, 1, 1, 2, 2, 2, 2, 3][random.random_range(0..8)],
            },
            number,
            story,
            random,
            devices: 0,
            notes: 0,
            ideas: 0,
        }
    }

    pub async fn live(&mut self, commands: &Commands, day: i64) -> Result<()> {
        const ERASED_ON: i64 = 120;
        let age = day - self.joins_on;
        match (self.story, day) {
            _ if age < 0 => return Ok(()),
            (Story::Erased, ERASED_ON) => return Ok(commands.erase(self.id, Actor::User).await?),
            (Story::Erased, ERASED_ON..) => return Ok(()),
            _ if age == 0 => self.join(commands).await?,
            _ => {}
        }
        for event in stripe_events(self.story, self.id, self.number, age, commands.store.clock.now()) {
            commands.take_stripe_json(&event, &Actor::Stripe.into()).await?;
        }
        if age == 0 || (self.devices < self.most_devices && self.random.random_bool(0.08)) {
            self.enrol(commands).await?;
        }
        if self.story == Story::Conflicts && age % 40 == 30 {
            self.quarrel(commands, age).await?;
        }
        let writes = self.random.random_bool(self.keenness);
        // On some days they only look something up.
        if writes || (age + self.number as i64) % 9 == 0 {
            commands.sign_in().note_activity(self.id).await?;
        }
        if writes {
            self.read(commands).await?;
        }
        if self.story == Story::Conflicts && day == DAYS - 1 {
            self.blank_notes(commands).await?;
        }
        Ok(())
    }

    async fn join(&self, commands: &Commands) -> Result<()> {
        let name = [("full_name".to_owned(), format!("Reader {}", self.number + 1).into())];
        let via = if self.number % 3 == 2 { Via::Google } else { Via::Mail };
        let new = NewAccount {
            id: Some(self.id),
            metadata: Metadata::new(name.into_iter().collect())?,
            ..NewAccount::of(self.email.parse()?, via)
        };
        commands.sign_in().create_account(new, &Actor::User.into()).await?;
        let (utm_source, utm_campaign) =
            CAMPAIGNS.get(self.number % 4).map(|&(source, name)| (source.into(), name.into())).unzip();
        let campaign = Campaign { utm_source, utm_campaign, ..Campaign::default() };
        Ok(commands.record_campaign(self.id, &Actor::User.into(), &campaign).await.map(drop)?)
    }

    fn device(number: usize) -> String {
        format!("demo-{number}")
    }

    fn on(device: usize) -> Origin {
        Origin { actor: Actor::User, device: Self::device(device).parse().ok() }
    }

    async fn enrol(&mut self, commands: &Commands) -> Result<()> {
        let (label, key) =
            (LABELS[(self.number + self.devices) % LABELS.len()], WrappedKey::new(&self.noise(32).into())?);
        let (origin, device) = (Self::on(self.devices), Self::device(self.devices).parse()?);
        self.devices += 1;
        Ok(commands.enrol_device(self.id, &origin, &device, label, &key).await?)
    }

    async fn read(&mut self, commands: &Commands) -> Result<()> {
        let (device, now) = (self.random.random_range(0..self.devices), commands.store.clock.now().0);
        let mut records = Vec::new();
        for _ in 0..self.random.random_range(1..6) {
            let book = (self.number + self.notes as usize / 25) % BOOKS.len();
            if self.notes.is_multiple_of(25) {
                records.push((Table::Books, json!({ "id": format!("book-{book}"), "title": BOOKS[book] })));
            }
            self.notes += 1;
            let (id, tags) = (format!("note-{}", self.notes), [TAGS[self.random.random_range(0..TAGS.len())]]);
            records.push((
                Table::Notes,
                json!({ "id": id, "book_id": format!("book-{book}"), "text": self.ciphertext(), "tags": tags }),
            ));
        }
        if self.random.random_bool(0.25) {
            self.ideas += 1;
            records.push((
                Table::CustomIdeas,
                json!({ "id": format!("idea-{}", self.ideas), "name": format!("Theme {}", self.ideas) }),
            ));
        }
        self.push(commands, device, now, records).await?;
        if self.random.random_bool(0.04) {
            let (path, bytes) =
                (ImagePath { account: self.id, name: format!("page-{}.jpg", self.notes) }, self.noise(10_000).into());
            commands
                .upload_image(&Self::on(device), Upload { path, media_type: "image/jpeg".into(), bytes, replace: true })
                .await?;
        }
        let calls = if self.story == Story::QuotaHit { 8 } else { self.random.random_range(0..3) };
        for _ in 0..calls {
            self.ask(commands, &Self::on(device)).await?;
        }
        Ok(())
    }

    /// Both devices edit the newest note offline, and the earlier edit arrives last.
    async fn quarrel(&mut self, commands: &Commands, age: i64) -> Result<()> {
        let (id, now) = (format!("note-{}", self.notes), commands.store.clock.now().0);
        for (device, stamp) in [(0, now), (1, now - 3_600_000)] {
            let edit = json!({ "id": id, "text": self.ciphertext() });
            self.push(commands, device, stamp, vec![(Table::Notes, edit)]).await?;
        }
        if age > 140 {
            self.push(commands, 1, now + 1, vec![(Table::Notes, json!({ "id": id, "deleted": true }))]).await?;
        }
        Ok(())
    }

    /// The accident for an undo: the second device overwrites the oldest notes with nothing.
    async fn blank_notes(&self, commands: &Commands) -> Result<()> {
        const BLANKED: u32 = 40;
        let blanks = (1..=BLANKED.min(self.notes))
            .map(|number| (Table::Notes, json!({ "id": format!("note-{number}"), "text": "" })));
        self.push(commands, 1, commands.store.clock.now().0, blanks.collect()).await
    }

    async fn push(&self, commands: &Commands, device: usize, stamp: i64, records: Vec<(Table, Value)>) -> Result<()> {
        let changes = records.into_iter().map(|(table, mut record)| {
            record["updated_at"] = stamp.into();
            Change::of_record(
                self.id,
                table,
                &serde_json::value::to_raw_value(&record).map_err(|error| Refusal::invalid(error.to_string()))?,
            )
        });
        Ok(commands
            .push(self.id, &Self::on(device), changes)
            .await?
            .into_iter()
            .try_for_each(|outcome| outcome.map(drop))?)
    }

    /// The quota's real commands, around a model's answer that is made up.
    async fn ask(&mut self, commands: &Commands, origin: &Origin) -> Result<()> {
        let (action, prompt_name, input, output) = match self.random.random_bool(0.35) {
            true => (Action::Transcribe, PromptName::Transcribe, 1200..2600, 80..500),
            false => (Action::Discover, PromptName::DiscoverCanon, 500..1100, 10..40),
        };
        let (at, rediscover) =
            (commands.store.clock.now(), action == Action::Discover && self.random.random_bool(0.05));
        let reservation = match commands
            .reserve_ai_call(self.id, origin, Request { action, rediscover, at, expires_at: at.plus_seconds(60) })
            .await
        {
            Err(CommandError::Refused(Refusal::OverQuota { .. })) => return Ok(()),
            reservation => reservation?,
        };
        let (prompt_version, Prompt { model, .. }) = commands.prompts().await?.active(prompt_name);
        let report = Report {
            action,
            prompt_name,
            prompt_version,
            model,
            input_tokens: self.random.random_range(input),
            output_tokens: self.random.random_range(output),
            latency_ms: self.random.random_range(600..4000),
            fail_open: self.random.random_bool(0.01),
            prompt_fallback: false,
            failure: [Failure::CutOff, Failure::Unreadable].get(self.random.random_range(0..80)).copied(),
        };
        Ok(commands.conclude_ai_call(reservation, origin, &report).await.map(drop)?)
    }

    fn ciphertext(&mut self) -> String {
        let bytes = self.random.random_range(60..300);
        format!("enc:v2:{}", self.noise(bytes))
    }

    fn noise(&mut self, bytes: usize) -> String {
        let mut noise = vec![0_u8; bytes];
        self.random.fill(&mut noise[..]);
        hex::encode(noise)
    }
}
