//! `daybook doctor`

use anyhow::{Result, bail};
use daybook_commands::Commands;
use daybook_replay_tools::Tools;
use daybook_replay_tools::doctor::{Finding, examine_services};
use daybook_store::{Clock, Store};
use serde_json::json;

use crate::settings::{Settings, given};

/// A store that does not open is one finding among the others.
pub async fn run(settings: &Settings) -> Result<()> {
    let (location, gateways) =
        (settings.location(), settings.services.gateways(settings.is_local().then_some(&settings.data))?);
    let store = async {
        location.check_current().await?;
        Store::open(&location, Clock::System).await
    }
    .await;
    let mut findings = match store {
        Ok(store) => {
            let findings =
                Tools::new(Commands::new(store.clone(), gateways)).examine(given(&settings.backup).as_deref()).await;
            store.close().await;
            findings
        }
        Err(error) => {
            let services = examine_services(&gateways, &Default::default()).await;
            [Finding::of("Store", Err::<&str, _>(error), "")].into_iter().chain(services).collect()
        }
    };
    findings.extend(settings.check_guarded().err().map(|error| Finding::of("Sign-in", Err::<&str, _>(error), "")));
    let wrong = Vec::from_iter(findings.iter().filter(|finding| !finding.ok).map(|finding| finding.name));
    let line = |it: &Finding| format!("{:5} {:10} {}", if it.ok { "ok" } else { "WRONG" }, it.name, it.detail);
    settings.output().print(&json!({ "ok": wrong.is_empty(), "checks": findings }), |_| findings.iter().map(line))?;
    if !wrong.is_empty() {
        bail!("these need fixing: {}", wrong.join(", "));
    }
    Ok(())
}
