//! A mail server that keeps each message as a file named after its recipient.

use std::path::PathBuf;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use crate::harness::Site;

pub struct Mail {
    pub text: String,
    pub code: String,
    /// The link, without this server's address.
    pub path: String,
}

impl Mail {
    pub fn read(file: PathBuf) -> Self {
        let text = std::fs::read_to_string(file).unwrap();
        let code = text.lines().find(|line| line.len() == 6 && line.parse::<u32>().is_ok()).unwrap().into();
        let link = text.lines().find(|line| line.starts_with("http")).unwrap();
        Self { code, path: link[link.find("/auth/").unwrap()..].into(), text }
    }

    pub fn to(site: &Site, address: &str) -> Self {
        Self::read(site.path("inbox").join(address))
    }
}

pub async fn with_smtp(site: Site) -> Site {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, inbox) = (format!("smtp://{}", listener.local_addr().unwrap()), site.path("inbox"));
    std::fs::create_dir(&inbox).unwrap();
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(converse(socket, inbox.clone()));
        }
    });
    site.with("DAYBOOK_SMTP_URL", &url).with("DAYBOOK_MAIL_FROM", "Daybook <hello@example.com>")
}

async fn converse(mut socket: TcpStream, inbox: PathBuf) -> std::io::Result<()> {
    let (reading, mut writing) = socket.split();
    let (mut lines, mut recipient) = (BufReader::new(reading).lines(), String::new());
    writing.write_all(b"220 ready\r\n").await?;
    while let Some(line) = lines.next_line().await? {
        if let Some(address) = line.strip_prefix("RCPT TO:") {
            recipient = address.trim_matches(['<', '>']).into();
        } else if line == "DATA" {
            writing.write_all(b"354 go on\r\n").await?;
            let mut message = String::new();
            while let Some(line) = lines.next_line().await?.filter(|line| line != ".") {
                message += &format!("{line}\n");
            }
            std::fs::write(inbox.join(&recipient), message)?;
        }
        let answer = match recipient.split('@').next() {
            Some("bounces") => "451 later",
            Some("unknown") => "550 5.1.1 no such mailbox",
            _ => "250 ok",
        };
        writing.write_all(format!("{answer}\r\n").as_bytes()).await?;
    }
    Ok(())
}
