//! The process's own log, on standard error.

use std::io::{IsTerminal, stderr};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::settings::{LogFormat, Settings};

pub fn start(settings: &Settings) {
    // Libraries are held to errors at any level: what they say below that can quote URLs, statements and headers.
    let targets = Targets::new().with_default(LevelFilter::ERROR).with_target("daybook", settings.log_level);
    let lines = tracing_subscriber::fmt::layer().with_writer(stderr).with_target(false);
    let lines = if settings.json || settings.log_format == LogFormat::Json {
        lines.json().flatten_event(true).with_span_list(false).boxed()
    } else {
        lines.with_ansi(stderr().is_terminal()).boxed()
    };
    tracing_subscriber::registry().with(lines).with(targets).init();
}
