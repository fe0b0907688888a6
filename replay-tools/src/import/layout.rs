//! The files that hold no records, and the columns that each may have. docs/supabase.md lists them for people.

use super::sheet::Row;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Users,
    Identities,
    Profiles,
    WrappedKeys,
    Usage,
    Config,
}

pub(super) struct Layout {
    pub kind: Kind,
    pub table: &'static str,
    /// Each under its proper name, and then any others. A file must have the first.
    columns: &'static [&'static [&'static str]],
}

pub(super) const IDENTITIES: Layout = Layout {
    kind: Kind::Identities,
    table: "identities",
    columns: &[&["user_id"], &["provider"], &["provider_id", "sub", "id"], &["identity_data"]],
};

pub(super) const PROFILES: Layout = Layout {
    kind: Kind::Profiles,
    table: "user_profiles",
    columns: &[
        &["user_id", "id"],
        &["name"],
        &["user_tier"],
        &["tier_started_at"],
        &["month_limit"],
        &["allocation_override"],
        &["stripe_customer_id"],
        &["stripe_subscription_id"],
        &["subscription_status"],
        &["subscription_current_period_end"],
    ],
};

/// In the order of their import.
pub(super) const LAYOUTS: [Layout; 6] = [
    Layout {
        kind: Kind::Users,
        table: "users",
        columns: &[
            &["email", "e_mail"],
            &["id", "uid", "user_id"],
            &["created_at"],
            &["email_confirmed_at", "confirmed_at"],
            &["raw_user_meta_data", "user_metadata"],
            &["deleted_at"],
            &["banned_until"],
            &["identities"],
        ],
    },
    IDENTITIES,
    PROFILES,
    Layout {
        kind: Kind::WrappedKeys,
        table: "wrapped_key_blobs",
        columns: &[
            &["user_id"],
            &["id"],
            &["wrapper_type"],
            &["is_active"],
            &["device_label"],
            &["wrapped_key"],
            &["iv"],
            &["salt"],
            &["credential_id"],
            &["rp_id"],
        ],
    },
    Layout {
        kind: Kind::Usage,
        table: "ai_usage_daily",
        columns: &[
            &["user_id"],
            &["day", "date", "usage_date", "window_start"],
            &["action", "action_type"],
            &["request_count"],
            &["input_tokens"],
            &["output_tokens"],
        ],
    },
    Layout { kind: Kind::Config, table: "app_config", columns: &[&["key"], &["value"]] },
];

impl Layout {
    pub fn needed(&self) -> &'static [&'static str] {
        self.columns[0]
    }

    pub fn properly_named(&self, mut row: Row) -> Row {
        for names in self.columns {
            names[1..].iter().for_each(|other| row.rename(other, names[0]));
        }
        row
    }

    pub fn takes(&self, column: &str) -> bool {
        self.columns.iter().any(|names| names[0] == column)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_guide_names_every_column() {
        let guide = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/supabase.md")).unwrap();
        for Layout { table, columns, .. } in LAYOUTS {
            let row = guide.lines().find(|line| line.starts_with(&format!("| `{table}` |"))).unwrap();
            let missing = columns.concat().into_iter().find(|name| !row.contains(&format!("`{name}`")));
            assert_eq!(missing, None, "{table}");
        }
    }
}
