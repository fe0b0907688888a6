//! The frame of every page, and the pieces that pages share. Templates escape whatever they are given.

use axum::http::StatusCode;
use axum::response::Html;
use daybook_domain::entitlement::Tier;
use daybook_domain::{AccountId, Timestamp};
use maud::{DOCTYPE, Markup, html};

use super::session::Operator;
pub use daybook_replay_tools::explain::size;

use crate::error::ApiError;

pub type Page = Html<String>;

const SECTIONS: [(&str, &str); 8] = [
    ("Overview", "/console"),
    ("Accounts", "/console/accounts"),
    ("Events", "/console/events"),
    ("Revenue", "/console/revenue"),
    ("AI spend", "/console/spend"),
    ("Prompts", "/console/prompts"),
    ("What-if", "/console/what-if"),
    ("Maintenance", "/console/maintenance"),
];

fn document(title: &str, body: &Markup) -> Page {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Daybook" }
                link rel="icon" href="/console/icon.svg";
                link rel="stylesheet" href="/console/console.css";
                script src="/console/console.js" defer {}
            }
            body { (body) }
        }
    };
    Html(page.into_string())
}

fn brand() -> Markup {
    html! { a.brand href="/console" { img src="/console/icon.svg" alt=""; "Daybook" } }
}

impl Operator {
    pub fn page(&self, section: &str, title: &str, lead: &str, content: &Markup) -> Page {
        let body = html! {
            a.skip href="#content" { "Skip to the content" }
            div.frame {
                header {
                    (brand())
                    nav aria-label="Sections" {
                        @for (name, path) in SECTIONS {
                            a href=(path) aria-current=[(name == section).then_some("page")] { (name) }
                        }
                    }
                    (self.form("/console/leave", &html! { button.quiet { "Sign out" } }))
                }
                main #content { h1 { bdi { (title) } } p.lead { (lead) } (content) }
            }
        };
        document(title, &body)
    }

    pub fn form(&self, action: &str, fields: &Markup) -> Markup {
        html! { form method="post" action=(action) { input type="hidden" name="csrf" value=(self.csrf); (fields) } }
    }

    /// Asks before something that destroys. The form is sent again, with `confirmed`.
    pub fn ask(&self, question: &str, action: &str, fields: &Markup, button: &str, back: &str) -> Page {
        let form = html! {
            (fields) (hidden(&[("confirmed", "yes")]))
            div.row { button.danger { (button) } a.button.quiet href=(back) { "Cancel" } }
        };
        self.page("", question, "Nothing has been changed yet.", &html! { section.card { (self.form(action, &form)) } })
    }

    pub fn done(&self, what: &Markup, back: &str) -> Page {
        self.page(
            "",
            "Done",
            "",
            &html! { section.card role="status" { (what) a #back .button href=(back) { "Back" } } },
        )
    }
}

pub fn hidden(fields: &[(&str, &str)]) -> Markup {
    html! { @for (name, value) in fields { input type="hidden" name=(name) value=(value); } }
}

pub fn reason_field() -> Markup {
    html! { label.wide { "Reason (optional)" input name="reason" maxlength="250"; } }
}

/// A message, with what it has between backticks set as code.
pub fn prose(text: &str) -> Markup {
    html! { @for (index, part) in text.split('`').enumerate() { @if index % 2 == 0 { (part) } @else { code { (part) } } } }
}

pub fn failure(error: &ApiError) -> Page {
    let locked_out = error.status == StatusCode::UNAUTHORIZED;
    let body = html! {
        main.alone.card {
            (brand())
            h1 { @if locked_out { "Sign in" } @else { "That did not work" } }
            @if !error.message.is_empty() { p.problem role="alert" { (prose(&error.message)) } }
            @if locked_out {
                form method="post" action="/console/enter" {
                    label { "Service key" input type="password" name="key" required autofocus; }
                    button { "Sign in" }
                }
                p.note { code { "daybook keys" } " prints it. Give that command this server's data folder or database." }
            } @else {
                p { "Go back in your browser to correct the form, or " a href="/console" { "open the overview" } "." }
            }
        }
    };
    document(if locked_out { "Sign in" } else { "Error" }, &body)
}

pub fn card(title: &str, content: &Markup) -> Markup {
    html! { section.card { h2 { (title) } (content) } }
}

/// Each is a name, its value, and a note.
pub fn figures(figures: &[(&str, String, String)]) -> Markup {
    html! {
        dl.figures {
            @for (name, value, note) in figures { div.card { dt { (name) } dd { (value) small { (note) } } } }
        }
    }
}

/// Says `if_empty` where there are no rows. A heading that begins with `#` is that of a column of numbers.
pub fn table(headings: &[&str], rows: impl IntoIterator<Item = Markup>, if_empty: &str) -> Markup {
    let rows = Vec::from_iter(rows);
    html! {
        @if rows.is_empty() { p.empty { (if_empty) } } @else {
            div.scroll tabindex="0" { table {
                thead {
                    tr {
                        @for heading in headings {
                            th.number[heading.starts_with('#')] { (heading.trim_start_matches('#')) }
                        }
                    }
                }
                tbody { @for row in rows { (row) } }
            } }
        }
    }
}

pub fn badge(tone: &str, text: &str) -> Markup {
    html! { span class={ "badge " (tone) } { (text) } }
}

pub fn tier_badge(tier: Tier) -> Markup {
    if tier == Tier::Pro { badge("accent", "Pro") } else { badge("plain", "Free") }
}

pub fn account_link(account: AccountId) -> Markup {
    html! { a.mono href={ "/console/accounts/" (account) } title=(account) { (account.to_string()[..8]) } }
}

pub fn time(at: Timestamp) -> Markup {
    html! { time datetime=(at) { (at.utc().format("%F %R")) } }
}

/// With its thousands apart.
pub fn number(value: impl ToString) -> String {
    let digits = value.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// A link to this page with other parameters.
pub fn query(pairs: &[(&str, &str)]) -> String {
    format!("?{}", url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish())
}
