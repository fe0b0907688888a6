//! A command's help shows its own options and an example. Every command takes every setting, and `serve` lists them.

use clap::error::ErrorKind;
use clap::{Command, CommandFactory, Parser};

use super::Cli;

/// The settings that say which installation a command works on, and how it prints.
const ALWAYS_SHOWN: [&str; 3] = ["data", "store", "json"];

const EXAMPLES: &str = "\
audit reader@example.com --since 2026-03-01
backup backups/monday
completions bash
consumers delete warehouse
consumers list
consumers rewind warehouse 5000
copy --to postgres://daybook@db.example.com/daybook
demo --accounts 20
doctor
email reader@example.com new@example.com
erase reader@example.com
explain reader@example.com
export --format parquet --out events
grant reader@example.com --ai-calls +100
history reader@example.com notes n1
import supabase ./export
invite reader@example.com
keys --rotate service
log --account reader@example.com -f
policy set policy.toml
policy show
prompts activate transcribe 0
prompts canon ideas.txt
prompts list
prompts publish transcribe prompt.txt --activate
prompts show transcribe
rebuild --account reader@example.com
restore backups/monday --data ./restored
revenue --json
revert reader@example.com notes n1 --version 2
serve --listen 127.0.0.1:8000 --app app/dist
show reader@example.com --at 2026-03-01
sign-out reader@example.com
stripe link cus_123 reader@example.com
stripe parked
stripe reconcile
stripe replay events.json
suspend reader@example.com --until 2027-01-31 --reason spam
take-over
undo reader@example.com --since 2026-03-01T09:30:00Z --device 2 --dry-run
verify
what-if stricter.toml";

pub fn parse() -> Cli {
    Cli::try_parse().unwrap_or_else(|outcome| {
        if matches!(outcome.kind(), ErrorKind::DisplayHelp | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand) {
            let mut root = Cli::command();
            // Only now does each command have its own copy of the settings.
            root.build();
            trimmed(root, "").get_matches();
        }
        outcome.exit()
    })
}

/// `path` is the command's words, each with a space after it.
fn trimmed(command: Command, path: &str) -> Command {
    let shows_all = path == "serve ";
    let examples = EXAMPLES.lines().filter(|example| format!("{example} ").starts_with(path));
    let mut footer = match path {
        "" => command.get_after_help().map(|own| format!("{own}\n")).unwrap_or_default(),
        _ => examples.fold("Example:\n".to_owned(), |all, example| format!("{all}  daybook {example}\n")),
    };
    if !shows_all {
        footer += "\nEvery command takes every setting that `daybook serve --help` lists.";
    }
    command
        .after_help(footer)
        .mut_args(|arg| {
            let is_hidden = arg.is_hide_set()
                || (arg.is_global_set() && !shows_all && !ALWAYS_SHOWN.contains(&arg.get_id().as_str()));
            arg.hide(is_hidden)
        })
        .mut_subcommands(|sub| match sub.get_name() {
            "help" => sub,
            name => {
                let path = format!("{path}{name} ");
                trimmed(sub, &path)
            }
        })
}
