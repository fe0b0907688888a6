//! The mail's words. An operator can replace any of the three files.

use std::collections::BTreeMap;

use minijinja::{Environment, UndefinedBehavior};
use serde::Serialize;

use crate::Result;

const BUILT_IN: [(&str, &str); 3] = [
    ("subject.txt", include_str!("templates/subject.txt")),
    ("mail.txt", include_str!("templates/mail.txt")),
    ("mail.html", include_str!("templates/mail.html")),
];

/// What a template can use.
#[derive(Default, Serialize)]
pub struct Letter<'a> {
    pub email: &'a str,
    pub link: &'a str,
    pub code: &'a str,
    /// How long they work, in words.
    pub lifetime: &'a str,
    pub invitation: bool,
}

pub struct Templates(Environment<'static>);

impl Templates {
    pub fn names() -> [&'static str; 3] {
        BUILT_IN.map(|(name, _)| name)
    }

    /// Each is tried out here, so that a mistake stops the start and not a sign-in.
    pub fn new(mut replacements: BTreeMap<&str, String>) -> Result<Self, minijinja::Error> {
        let mut environment = Environment::new();
        environment.set_undefined_behavior(UndefinedBehavior::Strict);
        for (name, built_in) in BUILT_IN {
            environment.add_template_owned(name, replacements.remove(name).unwrap_or_else(|| built_in.into()))?;
        }
        let templates = Self(environment);
        for invitation in [false, true] {
            templates.render(&Letter { invitation, ..Letter::default() })?;
        }
        Ok(templates)
    }

    /// It has words of its own, so that a replaced template cannot make it look like a sign-in.
    pub(super) fn render_address_change(
        &self,
        letter: &Letter<'_>,
        new_email: &str,
    ) -> Result<[String; 3], minijinja::Error> {
        let render = |name, source| self.0.render_named_str(name, source, minijinja::context! { letter, new_email });
        Ok([
            "Confirm your new address for Daybook".into(),
            render("address-change.txt", include_str!("templates/address-change.txt"))?,
            render("address-change.html", include_str!("templates/address-change.html"))?,
        ])
    }

    /// The subject, the text and the HTML.
    pub(super) fn render(&self, letter: &Letter<'_>) -> Result<[String; 3], minijinja::Error> {
        let [subject, text, html] = Self::names().map(|name| self.0.get_template(name)?.render(letter));
        Ok([subject?, text?, html?])
    }
}
