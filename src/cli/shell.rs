//! `sstvd completions` and `sstvd manual`: the command line described for shells and for `man`.

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::Command;
use clap_complete::Shell;

use super::output::print_line;

/// What a reader of the manual needs beyond the options.
const NOTES: &str = "\
The Debian package runs `sstvd run` as the systemd service sstvd. Its settings are in /etc/sstvd/config.toml, which \
explains each of them, and its pictures are in /var/lib/sstvd/pictures. The guides are in /usr/share/doc/sstvd.";

#[derive(clap::Args)]
pub(super) struct CompletionsArgs {
    /// The shell that is to read them
    shell: Shell,
}

#[derive(clap::Args)]
pub(super) struct ManualArgs {
    /// Where to write the pages, such as ~/.local/share/man/man1
    directory: PathBuf,
}

pub(super) fn completions(args: &CompletionsArgs, mut command: Command) -> anyhow::Result<ExitCode> {
    // The script goes through a buffer, because the generator panics if stdout is a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "sstvd", &mut script);
    print_line(String::from_utf8_lossy(&script).trim_end())?;
    Ok(ExitCode::SUCCESS)
}

pub(super) fn manual(args: &ManualArgs, command: Command) -> anyhow::Result<ExitCode> {
    fs::create_dir_all(&args.directory)
        .and_then(|()| clap_mangen::generate_to(command.after_long_help(NOTES), &args.directory))
        .with_context(|| format!("cannot write the manual to {}", args.directory.display()))?;
    Ok(ExitCode::SUCCESS)
}
