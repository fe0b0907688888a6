//! What the HTTP surface is told about its place in the world.

use url::{Host, Url};

const MAX_REDIRECT_BYTES: usize = 2048;

pub struct Settings {
    /// Where clients reach this server.
    pub public_url: Url,
    /// The app.
    pub site_url: Url,
    /// Each allows itself and what lies under its path. A host may begin with `*.`.
    pub redirect_urls: Vec<Url>,
    /// Opens the console once, without the service key.
    pub console_ticket: Option<String>,
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}

impl Settings {
    /// The URL, if a browser may be sent there.
    pub(crate) fn allowed_target(&self, text: &str) -> Option<Url> {
        // Parsers disagree on what these mean, and the text is also handed on as it is.
        let is_plain = text.len() <= MAX_REDIRECT_BYTES && !text.contains(|c: char| c == '\\' || c <= ' ');
        let url =
            Url::parse(text).ok().filter(|url| is_plain && url.username().is_empty() && url.password().is_none())?;
        let allowed = (matches!(url.scheme(), "http" | "https") && is_loopback(&url))
            || [&self.site_url, &self.public_url].iter().any(|own| own.origin() == url.origin())
            || self.redirect_urls.iter().chain([&self.site_url]).any(|listed| covers(listed, &url));
        allowed.then_some(url)
    }
}

fn covers(listed: &Url, url: &Url) -> bool {
    let (pattern, host) = (listed.host_str().unwrap_or_default(), url.host_str().unwrap_or_default());
    let same_host = match pattern.strip_prefix('*') {
        Some(suffix) => suffix.starts_with('.') && host.ends_with(suffix),
        None => pattern == host,
    };
    let below = url.path().strip_prefix(listed.path().trim_end_matches(['*', '/']));
    same_host
        && (listed.scheme(), listed.port()) == (url.scheme(), url.port())
        && below.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}
