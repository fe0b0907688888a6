//! `user_profiles` and `ai_usage_daily`, from the views.

use daybook_domain::AccountId;
use daybook_domain::entitlement::Basis;
use daybook_projections::entitlements::Standing;
use daybook_store::Probed;
use serde_json::{Value, json};

use crate::App;
use crate::error::Result;

pub async fn profile(app: &App, standing: &Standing, probed: Probed) -> Result<Value> {
    let (policy, now, account) = (app.commands.policy(probed).await?, app.node().now(), &standing.state.account);
    let entitlement = app.resolve(standing, probed).await?;
    let subscription = entitlement.subscription.as_ref();
    let (plan, tier_started_at) = match entitlement.basis {
        Basis::Subscription | Basis::Grace => (policy.plans.pro, subscription.and_then(|it| it.good_since)),
        Basis::Grant { .. } => (policy.plans.pro, account.grants.pro_granted_at),
        Basis::Nothing => {
            (policy.plans.free, entitlement.grace_until.or(account.profile.as_ref().map(|it| it.created_at)))
        }
    };
    let dated = account.grants.dated_ai_calls.filter(|(_, until)| now < *until);
    Ok(json!({
        "user_id": standing.id,
        "name": account.profile.as_ref().map(|profile| &profile.name),
        "user_tier": entitlement.tier,
        "tier_started_at": tier_started_at,
        "month_limit": account.grants.lasting_ai_calls.unwrap_or(plan.ai_calls_per_month).0,
        "allocation_override": dated.map(|(limit, until)| json!({ "month_limit": limit.0, "expires_at": until })),
        "image_storage_bytes_used": standing.holdings.image_storage_bytes,
        "stripe_customer_id": standing.state.billing.current_for(&*app.commands.offer().await?, &standing.customers),
        "stripe_subscription_id": subscription.map(|it| &it.id),
        "subscription_status": subscription.map(|it| it.status),
        "subscription_current_period_end": subscription.and_then(|it| it.period_end),
    }))
}

pub async fn usage(app: &App, account: AccountId, probed: Probed) -> Result<Vec<String>> {
    let with_owner = |day| {
        let mut row = json!(day);
        row["user_id"] = json!(account);
        row.to_string()
    };
    Ok(app.views.usage_by_day(account, None, probed).await?.into_iter().map(with_owner).collect())
}
