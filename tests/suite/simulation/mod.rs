//! A seeded world of devices, AI calls and Stripe events, on two nodes whose appends fail and whose replies get lost.
//! A small model, which shares no code with the server, says what each answer must be.
//!
//! `DAYBOOK_SEEDS=100..5000 scripts/test simulation` runs it for longer.

mod device;
mod faults;
mod model;
mod setbacks;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use daybook_commands::{CommandError, Commands, NewAccount, Reservation};
use daybook_domain::account::Via;
use daybook_domain::ai::{Action, PromptName};
use daybook_domain::library::Based;
use daybook_domain::usage::{Failure, Report, Request};
use daybook_domain::{AccountId, Actor, Refusal, Timestamp};
use daybook_gateways::stripe::read_event;
use daybook_projections::Views;
use daybook_replay_tools::Tools;
use daybook_store::{Clock, Store};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::doubles::stripe::event;
use crate::harness::*;
use device::Device;
use faults::{Fault, FaultyLog, Plan};
use model::{Model, QUOTA, RESERVATION_MS};

const STEPS: usize = 500;
const DEVICES: usize = 4;
const CLOCK_ERRORS_MS: [i64; 7] = [0, 0, -600_000, 120_000, 360_000, 720_000, 70 * 365 * DAY_MS];

on_both_engines!(every_answer_is_the_models);

async fn every_answer_is_the_models(engine: Site) {
    for seed in seeds() {
        World::new(engine.sibling().await, seed).await.run().await;
    }
}

fn seeds() -> impl Iterator<Item = u64> {
    let seeds = std::env::var("DAYBOOK_SEEDS").unwrap_or("0..3".into());
    let (first, end) = seeds.split_once("..").unwrap();
    (first.parse().unwrap()..end.parse().unwrap())
        .inspect(|seed: &u64| println!("DAYBOOK_SEEDS={seed}..{} repeats the run that follows", seed + 1))
}

struct Node {
    commands: Arc<Commands>,
    views: Arc<Views>,
}

struct World {
    site: Site,
    random: StdRng,
    now: Arc<AtomicI64>,
    plan: Arc<Plan>,
    nodes: Vec<Node>,
    account: AccountId,
    devices: [Device; DEVICES],
    calls: Vec<(Reservation, usize)>,
    /// Every event that Stripe has made, with its subscription's number and status.
    stripe: Vec<(Value, usize, &'static str)>,
    model: Model,
}

impl World {
    async fn new(site: Site, seed: u64) -> Self {
        site.set_policy(&format!(
            "grace_days = 0\n[plans.free]\nai_calls_per_month = {QUOTA}\n[plans.pro]\nai_calls_per_month = {QUOTA}"
        ))
        .await;
        let (plan, nodes, account, devices, calls, stripe, model) = Default::default();
        let now = Arc::new(AtomicI64::new(1_767_225_600_000));
        let mut world = Self {
            site,
            random: StdRng::seed_from_u64(seed),
            now,
            plan,
            nodes,
            account,
            devices,
            calls,
            stripe,
            model,
        };
        world.devices = std::array::from_fn(|number| {
            Device::new(CLOCK_ERRORS_MS[world.random.random_range(0..CLOCK_ERRORS_MS.len())], number == 0)
        });
        world.nodes = vec![world.start_node().await, world.start_node().await];
        let new = NewAccount::of("reader@example.com".parse().unwrap(), Via::Admin);
        world.account = world.node().create_account(new, &Actor::Service.into()).await.unwrap().id;
        world
    }

    async fn start_node(&self) -> Node {
        let mut store = Store::open(&self.site.location(), Clock::Set(self.now.clone())).await.unwrap();
        Arc::get_mut(&mut store).unwrap().log = Arc::new(FaultyLog { log: store.log.clone(), plan: self.plan.clone() });
        Node { views: Views::start(store.clone()).await.unwrap(), commands: Commands::new(store, Default::default()) }
    }

    fn node(&mut self) -> Arc<Commands> {
        self.nodes[self.random.random_range(0..2)].commands.clone()
    }

    fn now(&self) -> i64 {
        self.now.load(Ordering::Relaxed)
    }

    /// Perhaps dooms the next append.
    fn tempt_fate(&mut self) {
        self.plan.arm([Fault::NotStored, Fault::ReplyLost].get(self.random.random_range(0..8)).copied());
    }

    async fn run(mut self) {
        for _ in 0..STEPS {
            let (device, leap) =
                (self.random.random_range(0..DEVICES), if self.random.random_bool(0.015) { 20 * DAY_MS } else { 9000 });
            self.now.fetch_add(1000 + self.random.random_range(0..leap), Ordering::Relaxed);
            match self.random.random_range(0..100) {
                0..25 => self.edit(device),
                25..45 => {
                    self.tempt_fate();
                    self.sync(device).await;
                }
                45..48 => self.devices[device].repeat_last_push(),
                48..62 => self.reserve().await,
                62..74 => self.conclude().await,
                74..78 => self.stripe_moves_on(),
                78..86 => self.deliver().await,
                86..96 => self.check_standing().await,
                96..98 => _ = Tools::new(self.node()).rebuild(None, &()).await.unwrap(),
                _ => {
                    self.nodes.remove(0).commands.store.close().await;
                    self.nodes.push(self.start_node().await);
                }
            }
        }
        self.settle().await;
        assert_eq!(Tools::new(self.node()).verify(None, &()).await.unwrap().faults, [""; 0]);
        for node in self.nodes {
            node.commands.store.close().await;
        }
    }

    fn edit(&mut self, device: usize) {
        let (key, text, deleted) = (self.random.random_range(0..6), self.random.random(), self.random.random_bool(0.2));
        let now = self.now();
        self.devices[device].edit(key, text, deleted, now);
    }

    async fn sync(&mut self, number: usize) {
        let (node, account, now) = (self.node(), self.account, self.now());
        let device = &mut self.devices[number];
        let changes =
            device.changes().map(|json| Based::parse(account, &serde_json::value::to_raw_value(&json).unwrap()));
        let pushed = node.push_paced(account, &Actor::User.into(), changes.collect(), &()).await;
        let fault = self.plan.struck();
        if fault != Some(Fault::NotStored) {
            let expected = Vec::from_iter(device.outbox.iter().map(|(edit, base)| self.model.push(*edit, *base, now)));
            if fault.is_none() {
                let outcomes = pushed.unwrap().into_iter().map(Result::unwrap);
                let results = Vec::from_iter(outcomes.map(|outcome| (outcome.status.name(), outcome.change_seq.0)));
                assert_eq!(Vec::from_iter(results.iter().map(|(status, _)| *status)), expected);
                device.hear(&results);
            }
        }

        let Node { commands, views } = &self.nodes[self.random.random_range(0..2)];
        let (probed, mut more) = (commands.store.watch.probe().await.unwrap(), true);
        while more {
            let after = device.cursor;
            let receive = |_: &str, json: &[u8]| device.receive(&serde_json::from_slice(json).unwrap());
            let page = views.pull(account, probed, after, 2, receive).await.unwrap();
            (device.cursor, more) = (page.cursor, page.more);
        }
        if device.outbox.is_empty() {
            assert_eq!(device.records, self.model.records, "device {number} has nothing to send, and differs");
        }
    }

    /// One round sends every edit, a second every merge, and the third brings all of it to everybody.
    async fn settle(&mut self) {
        self.plan.arm(None);
        for device in (0..3).flat_map(|_| 0..DEVICES) {
            self.sync(device).await;
        }
        for device in &self.devices {
            assert_eq!((&device.records, &device.outbox[..]), (&self.model.records, &[][..]));
        }
    }

    async fn reserve(&mut self) {
        self.tempt_fate();
        let (at, expires_at) = (Timestamp(self.now()), Timestamp(self.now() + RESERVATION_MS));
        let request = Request { action: Action::Discover, rediscover: false, at, expires_at };
        let reserved = self.node().reserve_ai_call(self.account, &Actor::User.into(), request).await;
        match (self.plan.struck(), reserved) {
            (Some(Fault::NotStored), _) => {}
            (Some(Fault::ReplyLost), _) => _ = self.model.reserve(at.0),
            (None, Ok(reservation)) => {
                self.calls.push((reservation, self.model.reserve(at.0).expect("the quota was overrun")))
            }
            (None, Err(error)) => {
                assert!(matches!(error, CommandError::Refused(Refusal::OverQuota { .. })), "{error}");
                assert_eq!(self.model.reserve(at.0), None, "a slot has leaked");
            }
        }
    }

    async fn conclude(&mut self) {
        if self.calls.is_empty() {
            return;
        }
        self.tempt_fate();
        let (reservation, call) = self.calls.swap_remove(self.random.random_range(0..self.calls.len()));
        let failure = self.random.random_bool(0.3).then_some(Failure::ModelUnavailable);
        let (prompt_version, model, input_tokens, output_tokens, latency_ms, fail_open, prompt_fallback) =
            Default::default();
        let (action, prompt_name) = (Action::Discover, PromptName::DiscoverCanon);
        let report = Report {
            action,
            prompt_name,
            prompt_version,
            model,
            input_tokens,
            output_tokens,
            latency_ms,
            fail_open,
            prompt_fallback,
            failure,
        };
        let withheld = self.node().conclude_ai_call(reservation, &Actor::User.into(), &report).await;
        match self.plan.struck() {
            Some(Fault::NotStored) => {}
            Some(Fault::ReplyLost) => _ = self.model.conclude(call, failure.is_none()),
            None => assert_eq!(withheld.unwrap().is_none(), self.model.conclude(call, failure.is_none())),
        }
    }

    fn stripe_moves_on(&mut self) {
        let (number, before) = self.stripe.last().map_or((0, "canceled"), |(_, number, status)| (*number, *status));
        let (number, kind, status) = match (before, self.random.random_bool(0.6)) {
            ("canceled", _) => (number + 1, "created", "incomplete"),
            (_, false) => (number, "deleted", "canceled"),
            ("active", true) => (number, "updated", "past_due"),
            (_, true) => (number, "updated", "active"),
        };
        let seconds = self.now() / 1000;
        let object = json!({ "id": format!("sub_{number}"), "customer": format!("cus_{}", number / 2), "status": status,
                             "current_period_end": seconds + 3650 * 86_400, "ended_at": (kind == "deleted").then_some(seconds),
                             "metadata": { "user_id": self.account } });
        let mut event = event(kind, seconds, object);
        event["data"]["previous_attributes"] = json!((kind == "updated").then(|| json!({ "status": before })));
        self.stripe.push((event, number, status));
    }

    /// Any of the latest events, whether or not it came before. Stripe repeats it until it is taken.
    async fn deliver(&mut self) {
        let Some(index) = self.stripe.len().checked_sub(self.random.random_range(1..4)) else { return };
        let (event, number, status) = self.stripe[index].clone();
        loop {
            self.tempt_fate();
            let taken = self.node().take_stripe_event(read_event(&event).unwrap(), &Actor::Stripe.into()).await;
            assert_eq!(taken.is_ok(), self.plan.struck().is_none());
            if taken.is_ok() {
                return self.model.hear(number, index, status);
            }
        }
    }

    async fn check_standing(&mut self) {
        let (Node { commands, views }, now) = (&self.nodes[self.random.random_range(0..2)], self.now());
        let probed = commands.store.watch.probe().await.unwrap();
        let standing = views.standing(self.account, probed).await.unwrap().unwrap();
        let read = standing.resolve(&commands.policy(probed).await.unwrap(), Timestamp(now)).tier.name();
        let gated = commands.entitlement(self.account).await.unwrap().tier.name();
        assert_eq!(
            (read, gated, standing.holdings.ai_calls as usize),
            (self.model.tier(), self.model.tier(), self.model.charged(now))
        );
    }
}
