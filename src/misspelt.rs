//! A variable whose name is misspelt is not read, and its setting silently keeps its default.

use std::env;

use clap::CommandFactory;

use crate::cli::Cli;

/// Any more would take in names that are meant for other programs, such as `DAYBOOK_URL`.
const MAX_WRONG_LETTERS: usize = 2;

/// Warns of each variable that is nearly the name of a setting that is not set.
pub fn warn_of_variables() {
    let command = Cli::command();
    let settings = Vec::from_iter(command.get_arguments().filter_map(|argument| argument.get_env()?.to_str()));
    let names = env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    for name in names.filter(|name| !settings.contains(&name.as_str())) {
        let distances = settings.iter().map(|setting| (strsim::osa_distance(&name.to_uppercase(), setting), setting));
        if let Some((..=MAX_WRONG_LETTERS, setting)) = distances.min()
            && env::var_os(setting).is_none()
        {
            tracing::warn!("the variable {name:?} is not a setting, and is ignored; did you mean {setting}?");
        }
    }
}
