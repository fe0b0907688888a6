//! A service's own words, made fit for a log. They can quote the request, so whatever may be a secret, an address or a
//! person's text is left out.

const MAX_CHARS: usize = 300;
/// A run of this many bytes that the request has too is taken to be a quotation.
const QUOTED_BYTES: usize = 12;
/// A person's text comes last in a request, and is shorter than this.
const MAX_COMPARED_BYTES: usize = 256 << 10;
/// Longer words are keys, tokens, URLs or encoded data.
const MAX_WORD_CHARS: usize = 32;
const MIN_SECRET_CHARS: usize = 6;
const LEFT_OUT: &str = "…";

/// `sent` is the request's body, and `credentials` are its headers.
pub(crate) fn excerpt(message: &str, sent: &[u8], credentials: &str) -> String {
    let message = String::from_iter(message.chars().take(MAX_CHARS).map(|c| if c.is_control() { ' ' } else { c }));
    let sent = String::from_utf8_lossy(&sent[sent.len().saturating_sub(MAX_COMPARED_BYTES)..]);
    let mut is_quoted = vec![false; message.len()];
    for (start, _) in message.char_indices() {
        let end = (start + QUOTED_BYTES..=message.len()).find(|end| message.is_char_boundary(*end));
        if let Some(end) = end.filter(|end| sent.contains(&message[start..*end])) {
            is_quoted[start..end].fill(true);
        }
    }
    let (mut words, mut start) = (Vec::new(), 0);
    for word in message.split(' ') {
        let bare = word.trim_matches(|c: char| !c.is_alphanumeric());
        let is_secret =
            bare.len() >= MIN_SECRET_CHARS && (credentials.contains(bare) || sent.contains(&format!("={bare}&")));
        let is_private = word.contains(['@', '*']) || bare.chars().count() > MAX_WORD_CHARS;
        let is_hidden = is_secret || is_private || is_quoted[start..start + word.len()].contains(&true);
        words.push(if is_hidden { LEFT_OUT } else { word });
        start += word.len() + 1;
    }
    words.dedup_by(|one, other| *one == LEFT_OUT && *other == LEFT_OUT);
    words.join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cause_stays_and_what_was_sent_goes() {
        let sent = r#"{"text":"Ich lese Walden über Nacht"}"#.as_bytes();
        for (message, logged) in [
            ("Your credit balance is too low.", "Your credit balance is too low."),
            ("Cannot take 'Ich lese Walden über Nacht' now", "Cannot take … now"),
            ("Invalid key: hunter22,\nor sk_live_****abcd", "Invalid key: … or …"),
            ("<ida@example.com> is unknown", "… is unknown"),
        ] {
            assert_eq!(excerpt(message, sent, "Bearer hunter22"), logged);
        }
    }
}
