//! What Pro costs, as Stripe last said. Anybody may ask, so Stripe is asked rarely and never waited for long.

use std::sync::Arc;
use std::time::{Duration, Instant};

use daybook_gateways::GatewayError;
use daybook_gateways::stripe::{Interval, Stripe};
use parking_lot::Mutex;
use serde::Serialize;
use utoipa::ToSchema;

use crate::App;

const FRESH_FOR: Duration = Duration::from_secs(3600);
const RETRY_AFTER: Duration = Duration::from_secs(60);
const MAX_WAIT: Duration = Duration::from_secs(2);

#[derive(Clone, Serialize, ToSchema)]
pub struct Price {
    /// In minor units, as Stripe counts them.
    pub amount: i64,
    pub currency: String,
}

/// Null where it is not sold, or while Stripe has not said.
#[derive(Clone, Default, Serialize, ToSchema)]
pub struct Prices {
    pub monthly: Option<Price>,
    pub annual: Option<Price>,
}

#[derive(Default)]
pub struct PriceList {
    known: Mutex<Prices>,
    next_question: Mutex<Option<Instant>>,
}

impl PriceList {
    /// True for one caller at a time.
    fn is_due(&self) -> bool {
        let (mut next, now) = (self.next_question.lock(), Instant::now());
        let is_due = next.is_none_or(|next| next <= now);
        if is_due {
            *next = Some(now + RETRY_AFTER);
        }
        is_due
    }

    async fn refresh(&self, stripe: &Stripe) -> Result<(), GatewayError> {
        let ask = async |interval| match stripe.price(interval) {
            Some(id) => Ok(stripe.amount(id).await?.map(|(amount, currency)| Price { amount, currency })),
            None => Ok::<_, GatewayError>(None),
        };
        let (monthly, annual) = tokio::try_join!(ask(Interval::Monthly), ask(Interval::Annual))?;
        *self.known.lock() = Prices { monthly, annual };
        *self.next_question.lock() = Some(Instant::now() + FRESH_FOR);
        Ok(())
    }
}

pub fn is_pro_sold(app: &App) -> bool {
    app.commands.gateways.stripe.as_ref().is_some_and(|it| it.monthly_price.is_some() || it.annual_price.is_some())
}

pub async fn current(app: &Arc<App>) -> Prices {
    if app.prices.is_due() {
        let app = app.clone();
        let asking = tokio::spawn(async move {
            if let Some(stripe) = &app.commands.gateways.stripe
                && let Err(error) = app.prices.refresh(stripe).await
            {
                tracing::warn!(%error, "the prices of Pro could not be read");
            }
        });
        let _ = tokio::time::timeout(MAX_WAIT, asking).await;
    }
    app.prices.known.lock().clone()
}
