//! What the HTTP surface is told about its place in the world.

use daybook_commands::sign_in::Landing;
use ipnet::IpNet;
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
    /// Those whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<IpNet>,
    /// Mails, and again failed sign-ins, that one caller may have in five minutes.
    pub sign_in_limit: u32,
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}

impl Settings {
    pub(crate) fn public(&self, path: &str) -> String {
        format!("{}{path}", self.public_url.as_str().trim_end_matches('/'))
    }

    /// Where a mailed link leads. A target that is not allowed gives way to the next, and at last to the app itself.
    pub fn landing(&self, targets: &[Option<&str>]) -> Landing {
        let target = targets.iter().flatten().find_map(|target| self.allowed_target(target));
        let mut verify_url = self.public_url.clone();
        verify_url.set_path(&format!("{}/auth/v1/verify", self.public_url.path().trim_end_matches('/')));
        Landing { verify_url, target: target.unwrap_or_else(|| self.site_url.clone()) }
    }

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
