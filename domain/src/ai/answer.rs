//! Finding the JSON in what a model wrote, which may wrap it in code fences or in prose.

use serde::Deserialize;
use serde::de::DeserializeOwned;

/// Each try can scan the whole answer.
const MAX_TRIES: usize = 64;

pub(super) fn transcript_in(words: &str) -> Option<String> {
    #[derive(Deserialize)]
    struct Transcript {
        text: String,
    }
    candidates::<Transcript>(words, '{').next().map(|transcript| transcript.text)
}

/// Prose can hold a stray `[]`, so a list with names in it is preferred.
pub(super) fn names_in(words: &str) -> Option<Vec<String>> {
    candidates::<Vec<String>>(words, '[').min_by_key(Vec::is_empty)
}

/// Every value of that shape, beginning with those after a code fence, unless the answer starts with one itself.
fn candidates<T: DeserializeOwned>(words: &str, opener: char) -> impl Iterator<Item = T> {
    let words = words.trim_start();
    let fence = if words.starts_with(opener) { 0 } else { words.find("```").unwrap_or(0) };
    let openers = move |from: usize, to: usize| {
        words[from..to].match_indices(opener).map(move |(at, _)| from + at).take(MAX_TRIES)
    };
    let starts = openers(fence, words.len()).chain(openers(0, fence));
    starts.filter_map(|start| serde_json::Deserializer::from_str(&words[start..]).into_iter().next()?.ok())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn names_are_found_among_prose() {
        for words in [
            r#"["Love"]"#,
            "Like [\"this\"]:\n```json\n[\"Love\"]\n```",
            r#"Not [] nor [1], but ["Love"]. See [2]."#,
            r#"{"ideas": ["Love"]}"#,
        ] {
            assert_eq!(names_in(words), Some(vec!["Love".to_owned()]), "{words}");
        }
        assert_eq!([names_in("None: []"), names_in(r#"["Lo"#)], [Some(vec![]), None]);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn any_transcript_survives_any_prose(text in "[{}\\[\\]\"`\\\\\né a]{0,30}",
            prose in "[{}\\[\\]\"é a\n]{0,30}") {
            let json = serde_json::json!({ "text": text }).to_string();
            for words in [json.clone(), format!("{prose}\n```json\n{json}\n```{prose}"),
                format!("{prose} {json} {prose}")] {
                prop_assert_eq!(transcript_in(&words), Some(text.clone()));
                names_in(&words);
            }
        }
    }
}
