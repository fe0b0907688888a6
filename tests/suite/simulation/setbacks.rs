//! Devices that sync all at once, while the store is rolled back to snapshots, lost, and restored from the continuous
//! backup. Nothing may be lost that a device or the backup held, and every device must end with the server's records.

use std::collections::BTreeSet;
use std::sync::Arc;

use daybook_commands::{Commands, NewAccount};
use daybook_domain::account::Via;
use daybook_domain::library::Based;
use daybook_domain::{AccountId, Actor, ChangeSeq, Fact};
use daybook_projections::Views;
use daybook_replay_tools::Tools;
use daybook_replay_tools::backup::{Shipper, restore_at};
use daybook_replay_tools::past::Moment;
use daybook_store::{Clock, Store};
use futures_util::TryStreamExt;
use futures_util::future::join_all;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::device::Device;
use super::{CLOCK_ERRORS_MS, DEVICES, Node, seeds};
use crate::continuous::{SECRET, backed_up, restored};
use crate::harness::*;

const STEPS: usize = 30;

on_both_engines!(nothing_is_lost_that_a_device_or_the_backup_held);

async fn nothing_is_lost_that_a_device_or_the_backup_held(engine: Site) {
    for seed in seeds() {
        history(engine.sibling().await, seed).await;
    }
}

struct Installation {
    site: Site,
    nodes: [Node; 2],
    shipper: Shipper,
}

impl Installation {
    async fn start(site: Site, place: &str) -> Self {
        let node = async || {
            let store = Store::open(&site.location(), Clock::System).await.unwrap();
            Node {
                views: Views::start(store.clone()).await.unwrap(),
                commands: Commands::new(store, Default::default()),
            }
        };
        let nodes = [node().await, node().await];
        Self { shipper: Shipper::new(Tools::new(nodes[0].commands.clone()), place).await.unwrap(), nodes, site }
    }

    async fn stop(self) -> Site {
        for node in self.nodes {
            node.commands.store.close().await;
        }
        self.site
    }

    fn commands(&self) -> Arc<Commands> {
        self.nodes[0].commands.clone()
    }

    /// Of every edit in history, whether it won or lost.
    async fn texts(&self) -> BTreeSet<u16> {
        let tools = Tools::new(self.commands());
        let events = tools.store.keys.open(tools.events(Default::default(), false).try_collect().await.unwrap()).await;
        let text = |fact: &Fact| {
            if let Fact::Library(event) = fact {
                event.edit()?.fields.read::<String>("text")?.parse().ok()
            } else {
                None
            }
        };
        events.unwrap().iter().filter_map(|event| text(&event.fact)).collect()
    }
}

/// As the routes do it, with a mark on the push and on each pull.
async fn sync(device: &mut Device, Node { commands, views }: &Node, account: AccountId) {
    let changes = device.changes().map(|json| Based::parse(account, &serde_json::value::to_raw_value(&json).unwrap()));
    let outcomes = commands.push_paced(account, &Actor::User.into(), changes.collect(), &()).await.unwrap();
    device
        .hear(&Vec::from_iter(outcomes.into_iter().map(Result::unwrap).map(|it| (it.status.name(), it.change_seq.0))));
    let (probed, mut more) = (commands.store.watch.probe().await.unwrap(), true);
    if views.is_mark_lost(account, device.mark, probed).await.unwrap() {
        device.start_over();
    }
    while more {
        let after = device.cursor;
        let receive = |_: &str, json: &[u8]| device.receive(&serde_json::from_slice(json).unwrap());
        let page = views.pull(account, probed, after, 3, receive).await.unwrap();
        (device.cursor, more) = (page.cursor, page.more);
        device.mark =
            views.mark(account, if page.cursor > after { page.cursor } else { ChangeSeq(0) }, probed).await.unwrap();
    }
}

async fn history(site: Site, seed: u64) {
    let (mut random, keeper) = (StdRng::seed_from_u64(seed), Site::sqlite());
    let (place, snapshot) = (keeper.path("backup").display().to_string(), keeper.path("snapshot"));
    let mut now = Installation::start(site.with("DAYBOOK_SECRET", SECRET), &place).await;
    let new = NewAccount::of("reader@example.com".parse().unwrap(), Via::Admin);
    let account = now.commands().create_account(new, &Actor::Service.into()).await.unwrap().id;
    now.shipper.ship().await.unwrap();
    let mut devices: [Device; DEVICES] = std::array::from_fn(|number| {
        Device::new(CLOCK_ERRORS_MS[random.random_range(0..CLOCK_ERRORS_MS.len())], number == 0)
    });
    // What the backup is known to hold, and an earlier moment of it.
    let (mut shipped, mut moment, mut texts) = (BTreeSet::new(), None, 0..);

    for step in 0..STEPS {
        for _ in 0..2 {
            devices[random.random_range(0..DEVICES)].edit(
                random.random_range(0..6),
                texts.next().unwrap(),
                random.random_bool(0.2),
                now_ms(),
            );
        }
        let ships = random.random_bool(0.3);
        if ships {
            shipped = now.texts().await;
            moment = moment.filter(|_| random.random_bool(0.5)).or(now.commands().store.log.head().await.ok());
        }
        let online = devices.iter_mut().filter(|_| random.random_bool(0.4)).zip(now.nodes.iter().cycle());
        let syncing = join_all(online.map(|(device, node)| sync(device, node, account)));
        tokio::join!(syncing, async {
            if ships {
                now.shipper.ship().await.unwrap()
            }
        });

        let is_sqlite = now.commands().store.views.is_sqlite();
        match random.random_range(0..24) {
            0..3 if is_sqlite && snapshot.exists() => {
                let site = now.stop().await;
                std::fs::remove_dir_all(site.data()).unwrap();
                std::fs::rename(&snapshot, site.data()).unwrap();
                now = Installation::start(site, &place).await;
            }
            0..3 if is_sqlite => {
                let site = now.stop().await;
                copy_folder(&site.data(), &snapshot);
                now = Installation::start(site, &place).await;
            }
            chosen @ 3..5 => {
                let at = moment.take().filter(|_| chosen == 3).map_or(Moment::Now, Moment::Position);
                let target = now.stop().await.sibling().await.with("DAYBOOK_SECRET", SECRET);
                restore_at(place.as_ref(), at, &target.location(), &[], &()).await.unwrap();
                let _ = std::fs::remove_dir_all(&snapshot);
                now = Installation::start(target, &place).await;
                assert!(
                    at != Moment::Now || now.texts().await.is_superset(&shipped),
                    "seed {seed}, step {step}: the backup held more"
                );
                now.shipper.ship().await.unwrap();
                shipped = now.texts().await;
            }
            _ => {}
        }
    }

    let held = BTreeSet::from_iter(devices.iter().flat_map(|device| device.records.values().map(|edit| edit.text)));
    for _ in 0..5 {
        for device in &mut devices {
            sync(device, &now.nodes[1], account).await;
        }
    }
    let mut newcomer = Device::default();
    sync(&mut newcomer, &now.nodes[0], account).await;
    assert!(now.texts().await.is_superset(&held), "seed {seed}: an edit that a device held is lost");
    assert!(
        devices.iter().all(|device| device.records == newcomer.records && device.outbox.is_empty()),
        "seed {seed}: they differ"
    );
    now.stop().await;
}

/// The real binary is killed under load, and loses its disk every other time.
#[tokio::test]
async fn no_acknowledged_note_is_lost_through_kills_and_lost_disks() {
    let (first, _) = backed_up(Site::sqlite());
    let mut site = first.env.iter().fold(Site::sqlite(), |site, (name, value)| site.with(name, value));
    let mut server = site.serve().await;
    let mut me = server.sign_up("reader@example.com").await;
    crate::continuous::shipped(&site).await;
    let mut devices: [(String, Vec<serde_json::Value>); DEVICES] = Default::default();
    let kills: usize = std::env::var("DAYBOOK_KILLS").map_or(4, |kills| kills.parse().unwrap());
    for kill in 0..=kills {
        for (mark, acknowledged) in &mut devices {
            let page = me.get(&format!("/v1/sync/pull?limit=1&mark={mark}")).await.ok();
            if page["reset"] == true {
                me.push(acknowledged).await;
                *mark = text(&me.get("/v1/sync/pull?limit=1").await.ok()["mark"]).into();
            }
        }
        let records = me.records().await;
        let lost = devices
            .iter()
            .flat_map(|(_, all)| all)
            .find(|it| !records.contains_key(&format!("notes/{}", text(&it["record"]["id"]))));
        assert_eq!(lost, None, "after kill {kill}");
        if kill == kills {
            return println!("{} notes came through {kills} kills", records.len());
        }

        let (taken, enough) = (std::cell::Cell::new(0), rand::random_range(4..40));
        let writing = join_all(devices.iter_mut().enumerate().map(async |(device, (mark, acknowledged))| {
            loop {
                let change = note(&format!("{device}-{}", acknowledged.len()), "enc:v2:ciphertext", 1);
                let request = me.request(reqwest::Method::POST, &format!("/v1/sync/push?mark={mark}"));
                let Ok(reply) = Reply::of(request.json(&serde_json::json!({ "changes": [change] }))).await else {
                    return;
                };
                *mark = text(&reply.ok()["mark"]).into();
                acknowledged.push(change);
                taken.set(taken.get() + 1);
            }
        }));
        tokio::join!(writing, async {
            eventually("some are taken", async || (taken.get() >= enough).then_some(())).await;
            server.kill().await;
        });
        let loses_disk = kill % 2 == 1;
        if loses_disk {
            site = restored(&site, &[]).await.0;
        }
        server = site.serve().await;
        me = if loses_disk { server.sign_in("reader@example.com").await } else { me.at(&server) };
    }
}
