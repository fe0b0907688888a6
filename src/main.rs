//! The `daybook` binary: settings and wiring.

mod cli;
mod logging;
mod memory;
mod misspelt;
mod output;
mod serve;
mod services;
mod settings;

use std::io::ErrorKind;
use std::process::ExitCode;

#[tokio::main]
async fn main() -> ExitCode {
    let cli = cli::help::parse();
    logging::start(&cli.settings);
    misspelt::warn_of_variables();
    memory::trim_while_much_is_held();
    match cli.run().await {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever read our output, such as `head`, has had enough.
        Err(error) if error.downcast_ref::<std::io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("daybook: {}", output::printable(&format!("{error:#}")));
            ExitCode::FAILURE
        }
    }
}
