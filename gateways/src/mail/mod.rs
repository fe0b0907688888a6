//! Sign-in mail: over SMTP, or on a local server into a folder.

mod templates;

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use daybook_domain::Digest;
use lettre::message::header::{ContentTransferEncoding, ContentType};
use lettre::message::{Body, Mailbox, MultiPart, SinglePart};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use secrecy::{ExposeSecret, SecretString};
use url::Url;
use uuid::Uuid;

use crate::excerpt::excerpt;
use crate::{GatewayError, Result};

pub use templates::{Letter, Templates};

/// In the data folder.
pub const LOCAL_FOLDER: &str = "mail";
const MAX_LOCAL_MAILS: usize = 1000;
const MAX_SEND_TIME: Duration = Duration::from_secs(20);
const MAX_SMTP_LINE_BYTES: usize = 998;

pub struct Mailer {
    from: Mailbox,
    templates: Templates,
    transport: Transport,
}

enum Transport {
    Smtp(Box<AsyncSmtpTransport<Tokio1Executor>>),
    Folder(PathBuf),
}

fn failed(cause: impl ToString) -> GatewayError {
    GatewayError::Unreachable { service: "The mail server", cause: cause.to_string() }
}

fn bad_address() -> GatewayError {
    GatewayError::Refused { service: "The mail server", status: 400, code: "bad_address".into(), param: String::new() }
}

fn refusal(error: lettre::transport::smtp::Error) -> GatewayError {
    let words = error.to_string();
    match error.status() {
        Some(_) if ["5.1.1", "5.1.2", "5.1.3"].iter().any(|no_such_mailbox| words.contains(no_such_mailbox)) => {
            bad_address()
        }
        Some(_) => failed(excerpt(&words, &[], "")),
        None => failed(words),
    }
}

/// Where an `smtp://` URL does not say, a password never leaves this machine in clear, and STARTTLS is used if offered.
/// `?tls=none` says that it is not to be used.
fn with_tls(url: &str) -> String {
    let Some(mut parsed) = Url::parse(url).ok().filter(|parsed| parsed.scheme() == "smtp") else { return url.into() };
    let is_local = parsed.host_str().is_some_and(|host| {
        matches!(host, "localhost" | "[::1]") || host.parse().is_ok_and(|it: Ipv4Addr| it.is_loopback())
    });
    let query = match (parsed.query_pairs().find(|(name, _)| name == "tls"), parsed.password(), is_local) {
        (Some((_, mode)), ..) if mode == "none" => None,
        (Some(_), ..) | (None, None, true) => return url.into(),
        (None, Some(_), false) => Some("tls=required"),
        (None, ..) => Some("tls=opportunistic"),
    };
    // The library's default port would change with the mode.
    let _ = parsed.set_port(parsed.port().or(Some(25)));
    parsed.set_query(query);
    parsed.into()
}

impl Mailer {
    /// Without a URL, mail goes into `data`. The error names the setting that is wrong.
    pub fn new(
        smtp_url: Option<&SecretString>,
        data: &Path,
        from: &str,
        templates: Templates,
    ) -> Result<Self, &'static str> {
        let transport =
            match smtp_url.map(|url| AsyncSmtpTransport::<Tokio1Executor>::from_url(&with_tls(url.expose_secret()))) {
                Some(Ok(smtp)) => Transport::Smtp(Box::new(smtp.build())),
                Some(Err(_)) => {
                    return Err(
                        "DAYBOOK_SMTP_URL must be like smtps://user:password@host, or smtp://host:587?tls=required",
                    );
                }
                None => Transport::Folder(data.join(LOCAL_FOLDER)),
            };
        let from = from.parse().map_err(|_| "DAYBOOK_MAIL_FROM must be like `Daybook <hello@example.com>`")?;
        Ok(Self { from, templates, transport })
    }

    pub fn is_smtp(&self) -> bool {
        matches!(self.transport, Transport::Smtp(_))
    }

    /// Where mail is written, if it is not sent.
    pub fn folder(&self) -> Option<&Path> {
        if let Transport::Folder(folder) = &self.transport { Some(folder) } else { None }
    }

    /// Connects and logs in, and sends nothing.
    pub async fn check(&self) -> Result<()> {
        let Transport::Smtp(smtp) = &self.transport else { return Ok(()) };
        let is_connected = tokio::time::timeout(MAX_SEND_TIME, smtp.test_connection()).await.map_err(failed)?;
        if is_connected.map_err(refusal)? { Ok(()) } else { Err(failed("it closed the connection")) }
    }

    /// `id` is this mail's own; `addressee` is the same for all mail to one address.
    pub async fn send(&self, letter: &Letter<'_>, id: Uuid, addressee: Digest) -> Result<()> {
        self.deliver(letter.email, self.templates.render(letter).map_err(failed)?, id, addressee).await
    }

    pub async fn send_address_change(
        &self,
        letter: &Letter<'_>,
        new_email: &str,
        id: Uuid,
        addressee: Digest,
    ) -> Result<()> {
        self.deliver(
            letter.email,
            self.templates.render_address_change(letter, new_email).map_err(failed)?,
            id,
            addressee,
        )
        .await
    }

    async fn deliver(&self, to: &str, [subject, text, html]: [String; 3], id: Uuid, addressee: Digest) -> Result<()> {
        let to = to.parse().map_err(|_| bad_address())?;
        let parts = MultiPart::alternative()
            .singlepart(part(ContentType::TEXT_PLAIN, text))
            .singlepart(part(ContentType::TEXT_HTML, html));
        let message = Message::builder().from(self.from.clone()).to(to).subject(subject.trim());
        let message = message
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .multipart(parts)
            .map_err(failed)?;
        match &self.transport {
            Transport::Folder(folder) => write_local(folder, addressee, &message.formatted()).map_err(failed),
            Transport::Smtp(smtp) => {
                let sent = tokio::time::timeout(MAX_SEND_TIME, smtp.send(message)).await.map_err(failed)?;
                sent.map(drop).map_err(refusal)
            }
        }
    }
}

/// Unencoded where SMTP allows it, so that the link can be copied out of a local file.
fn part(kind: ContentType, text: String) -> SinglePart {
    let part = SinglePart::builder().header(kind);
    if text.is_ascii() && text.lines().all(|line| line.len() <= MAX_SMTP_LINE_BYTES) {
        part.body(Body::dangerous_pre_encoded(
            text.replace('\n', "\r\n").into_bytes(),
            ContentTransferEncoding::SevenBit,
        ))
    } else {
        part.body(text)
    }
}

/// Oldest first.
fn local_mails(folder: &Path) -> Vec<PathBuf> {
    let mut mails: Vec<_> = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    mails.sort();
    mails
}

fn write_local(folder: &Path, addressee: Digest, message: &[u8]) -> std::io::Result<()> {
    std::fs::create_dir_all(folder)?;
    local_mails(folder).iter().rev().skip(MAX_LOCAL_MAILS - 1).try_for_each(std::fs::remove_file)?;
    let micros = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
    let draft = folder.join(format!("{micros}-{addressee}.part"));
    std::fs::write(&draft, message)?;
    std::fs::rename(&draft, draft.with_extension("eml"))
}

/// Deletes what was written into `data` for one address.
pub fn forget_local_mail(data: &Path, addressee: Digest) -> std::io::Result<()> {
    let mails = local_mails(&data.join(LOCAL_FOLDER));
    mails
        .iter()
        .filter(|path| path.to_string_lossy().contains(&addressee.to_string()))
        .try_for_each(std::fs::remove_file)
}
