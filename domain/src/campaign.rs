//! The link that brought a person. Anybody can write such a link, so only short plain labels of it are left open.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Refusal;
use crate::account::Event;

const MAX_VALUE_BYTES: usize = 512;
const MAX_LABEL_CHARS: usize = 64;
/// As many digits as a date has. More could be somebody's number.
const MAX_DIGITS_IN_A_ROW: usize = 8;

#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Campaign {
    pub utm_source: Option<String>,
    pub utm_medium: Option<String>,
    pub utm_campaign: Option<String>,
    pub utm_term: Option<String>,
    pub utm_content: Option<String>,
    pub gclid: Option<String>,
    pub fbclid: Option<String>,
}

/// Whose click id the link carried.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum AdClick {
    None,
    Google,
    Meta,
}

/// In lower case, or `other` for what could be an address, a URL or a sentence.
fn label(value: &Option<String>) -> Option<String> {
    let text = value.as_deref().map(str::trim).filter(|text| !text.is_empty())?.to_lowercase().replace(' ', "-");
    let is_plain = text.chars().count() <= MAX_LABEL_CHARS
        && text.starts_with(char::is_alphanumeric)
        && text.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c))
        && text.split(|c: char| !c.is_numeric()).all(|digits| digits.chars().count() <= MAX_DIGITS_IN_A_ROW);
    Some(if is_plain { text } else { "other".into() })
}

impl Campaign {
    /// `None` if it names nothing.
    pub(crate) fn event(&self) -> Result<Option<Event>, Refusal> {
        let Self { utm_source, utm_medium, utm_campaign, utm_term, utm_content, gclid, fbclid } = self;
        let values = [utm_source, utm_medium, utm_campaign, utm_term, utm_content, gclid, fbclid];
        if values.into_iter().flatten().any(|value| value.len() > MAX_VALUE_BYTES) {
            return Err(Refusal::invalid(format!("each part of a campaign is at most {MAX_VALUE_BYTES} bytes")));
        }
        let ad_click = match (gclid, fbclid) {
            (Some(_), _) => AdClick::Google,
            (_, Some(_)) => AdClick::Meta,
            _ => AdClick::None,
        };
        Ok((*self != Self::default()).then(|| Event::CampaignRecorded {
            utm_source: label(utm_source),
            utm_medium: label(utm_medium),
            utm_campaign: label(utm_campaign),
            ad_click,
            link: Box::new(self.clone()),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_short_plain_label_is_left_open() {
        let open = |text: &str| label(&Some(text.into())).unwrap();
        assert_eq!(
            [" Spring Sale", "news.example_20260301", "Frühling"].map(open),
            ["spring-sale", "news.example_20260301", "frühling"]
        );
        for personal in ["reader@example.com", "https://example.com/a", "tel-2125550100", "-2", &"a".repeat(65)] {
            assert_eq!(open(personal), "other");
        }
    }
}
