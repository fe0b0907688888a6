//! What the caller may do, and how much of it they have used.

use axum::Json;
use axum::extract::{Query, State};
use daybook_domain::entitlement::{Basis, Entitlement, Summary};
use daybook_domain::{AccountId, Month, Refusal};
use daybook_projections::entitlements::Standing;
use daybook_projections::usage::{Call, Day};
use daybook_store::Probed;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::caller::Reader;
use crate::error::Result;
use crate::{App, Ctx, Routes};

const MAX_LISTED_CALLS: usize = 200;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(entitlements)).routes(routes!(usage))
}

impl App {
    pub async fn summary(&self, account: AccountId, probed: Probed) -> Result<Summary> {
        let standing = self.views.standing(account, probed).await?.ok_or(Refusal::ProfileMissing)?;
        Ok(self.resolve(&standing, probed).await?.summary(standing.holdings))
    }

    pub async fn resolve(&self, standing: &Standing, probed: Probed) -> Result<Entitlement> {
        let (offer, policy) = (self.commands.offer().await?, self.commands.policy(probed).await?);
        Ok(standing.resolve_for(&offer, &policy, self.node().now()))
    }

    /// Somebody who comes back from checkout must not wait for the webhook. Gives a probe that sees what was found.
    pub async fn after_checkout(&self, account: AccountId, probed: Probed) -> Result<Probed> {
        let Some(standing) = self.views.standing(account, probed).await? else { return Ok(probed) };
        if self.found_payment(account, &standing, probed).await? { self.probe().await } else { Ok(probed) }
    }

    async fn found_payment(&self, account: AccountId, standing: &Standing, probed: Probed) -> Result<bool> {
        Ok(standing.state.billing.open_checkouts(self.node().now()).next().is_some()
            && self.resolve(standing, probed).await?.basis != Basis::Subscription
            && Box::pin(self.commands.look_for_payment(account)).await)
    }
}

/// The caller's tier, limits and use
///
/// In `capabilities`, null is unlimited. `subscription.cancel_at` is set while a subscription is due to end.
#[utoipa::path(method(get, post), path = "/functions/v1/me-entitlements", tag = "plans", security(("user" = [])),
    responses((status = 200, description = "As of now", body = Object, example = json!({
        "tier": "free",
        "capabilities": {"ai_calls_per_month": 50, "max_devices": 2, "custom_ideas": 10,
            "image_storage_bytes": 262144000, "re_discover": false},
        "usage": {"ai_calls": 3, "devices": 1, "custom_ideas": 0, "image_storage_bytes": 0},
        "subscription": {"status": "canceled", "current_period_end": "2026-03-01T00:00:00.000Z",
            "grace_until": "2026-03-31T00:00:00.000Z", "cancel_at": null}}))))]
async fn entitlements(State(app): Ctx, Reader { account, probed, .. }: Reader) -> Result<Json<Summary>> {
    let standing = app.views.standing(account, probed).await?.ok_or(Refusal::ProfileMissing)?;
    if app.found_payment(account, &standing, probed).await? {
        return Box::pin(app.summary(account, app.probe().await?)).await.map(Json);
    }
    Ok(Json(app.resolve(&standing, probed).await?.summary(standing.holdings)))
}

#[derive(Deserialize, IntoParams)]
struct Period {
    /// By default this one, in UTC.
    #[param(example = "2026-03")]
    month: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Ledger {
    month: String,
    used: i64,
    /// The limit that holds now. Null is unlimited.
    limit: Option<u64>,
    /// Each is `{day, action, request_count, input_tokens, output_tokens}`.
    #[schema(value_type = Vec<Object>)]
    days: Vec<Day>,
    /// The latest 200, each `{at, action, outcome, input_tokens, output_tokens}`.
    #[schema(value_type = Vec<Object>)]
    calls: Vec<Call>,
}

/// A month's AI calls
#[utoipa::path(get, path = "/v1/usage", tag = "plans", security(("user" = [])), params(Period),
    responses((status = 200, description = "The ledger", body = Ledger)))]
async fn usage(
    State(app): Ctx,
    Reader { account, probed, .. }: Reader,
    Query(period): Query<Period>,
) -> Result<Json<Ledger>> {
    let month = period.month.map_or(Ok(Month::of(app.node().now())), |month| month.parse())?;
    let days = app.views.usage_by_day(account, Some(month), probed).await?;
    Ok(Json(Ledger {
        month: month.to_string(),
        used: days.iter().map(|day| day.request_count).sum(),
        limit: app.summary(account, probed).await?.capabilities.ai_calls_per_month,
        calls: app.views.latest_ai_calls(account, month, MAX_LISTED_CALLS, probed).await?,
        days,
    }))
}
