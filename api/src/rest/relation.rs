//! The tables that `/rest/v1` has, and their columns.

use daybook_domain::library::Table;

use super::query::Kind;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    Synced(Table),
    UserProfiles,
    AiUsageDaily,
    AppConfig,
    WrappedKeyBlobs,
}

const OTHERS: [Relation; 4] =
    [Relation::UserProfiles, Relation::AiUsageDaily, Relation::AppConfig, Relation::WrappedKeyBlobs];

impl Relation {
    pub fn named(name: &str) -> Option<Self> {
        name.parse().map(Self::Synced).ok().or_else(|| OTHERS.into_iter().find(|relation| relation.name() == name))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Synced(table) => table.name(),
            Self::UserProfiles => "user_profiles",
            Self::AiUsageDaily => "ai_usage_daily",
            Self::AppConfig => "app_config",
            Self::WrappedKeyBlobs => "wrapped_key_blobs",
        }
    }

    /// The first is the key.
    pub fn columns(self) -> Vec<(&'static str, Kind)> {
        use Kind::{Bool, Json, Number, Text, Time};
        match self {
            Self::Synced(table) => table.served_columns().map(|column| (column.name, Kind::of(column))).collect(),
            Self::UserProfiles => vec![
                ("user_id", Kind::Account),
                ("name", Text),
                ("user_tier", Text),
                ("tier_started_at", Time),
                ("month_limit", Number),
                ("allocation_override", Json),
                ("image_storage_bytes_used", Number),
                ("stripe_customer_id", Text),
                ("stripe_subscription_id", Text),
                ("subscription_status", Text),
                ("subscription_current_period_end", Time),
            ],
            Self::AiUsageDaily => vec![
                ("user_id", Kind::Account),
                ("day", Time),
                ("action", Text),
                ("request_count", Number),
                ("input_tokens", Number),
                ("output_tokens", Number),
            ],
            Self::AppConfig => vec![("key", Text), ("value", Json)],
            Self::WrappedKeyBlobs => vec![
                ("id", Text),
                ("user_id", Kind::Account),
                ("wrapper_type", Text),
                ("wrapped_key", Text),
                ("iv", Text),
                ("salt", Text),
                ("credential_id", Text),
                ("rp_id", Text),
                ("device_label", Text),
                ("is_active", Bool),
                ("created_at", Time),
            ],
        }
    }
}
