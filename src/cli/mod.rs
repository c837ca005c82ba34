//! The command line. Results go to stdout and logs to stderr.

pub(crate) mod app;
mod archive;
mod decode;
mod demo;
mod devices;
mod doctor;
mod export;
mod modes;
mod output;
mod passes;
mod run;
mod satellites;
mod setup;
mod shell;
mod simulate;
mod values;

use std::process::ExitCode;

use clap::{ArgAction, CommandFactory, Parser, Subcommand};
use tracing::level_filters::LevelFilter;

use crate::logging::{self, report};
use output::EXIT_ERROR;

/// An unattended ISS slow-scan television ground station
#[derive(Parser)]
#[command(name = "sstvd", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log more; twice for everything
    #[arg(short, long, global = true, action = ArgAction::Count, display_order = 100)]
    verbose: u8,
    /// Log only warnings and errors
    #[arg(short, long, global = true, conflicts_with = "verbose", display_order = 100)]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Ask a few questions, write the config, and restart the station
    Setup(setup::Args),
    /// Run the station
    Run(run::Args),
    /// Run the station on a simulated pass; it needs no radio, broker or config
    Demo(demo::Args),
    /// Check the config, radio, output directory and broker, and say how to mend what fails
    Doctor(doctor::Args),
    /// List the radios that SoapySDR finds
    Devices(devices::Args),
    /// List the coming passes, or what came of the past ones
    Passes(passes::Args),
    /// List the satellites that send pictures, with the next pass of each
    Satellites(satellites::Args),
    /// Decode recordings of audio or IQ to pictures
    Decode(decode::Args),
    /// Write an event's slides and a contact sheet, or the picture for the ARISS award
    Export(export::Args),
    /// Remove pictures, or correct which receptions are combined; it works beside a running station
    Archive(archive::Args),
    /// Turn a picture into audio or IQ, with noise and Doppler if wanted
    Simulate(simulate::Args),
    /// List the SSTV modes
    Modes(modes::Args),
    /// Print the completions for a shell
    Completions(shell::CompletionsArgs),
    /// Write the manual pages
    Manual(shell::ManualArgs),
    /// Run the station as an app of Home Assistant
    #[command(hide = true)]
    HomeAssistantApp(app::Args),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    start_logging(&cli);
    let outcome = match cli.command {
        Command::Setup(args) => setup::run(&args),
        Command::HomeAssistantApp(args) => app::run(&args),
        Command::Run(args) => run::run(&args),
        Command::Demo(args) => demo::run(&args),
        Command::Doctor(args) => doctor::run(&args),
        Command::Devices(args) => devices::run(&args),
        Command::Passes(args) => passes::run(&args),
        Command::Satellites(args) => satellites::run(&args),
        Command::Decode(args) => decode::run(&args),
        Command::Export(args) => export::run(&args),
        Command::Archive(args) => archive::run(&args),
        Command::Simulate(args) => simulate::run(&args),
        Command::Modes(args) => modes::run(&args),
        Command::Completions(args) => shell::completions(&args, Cli::command()),
        Command::Manual(args) => shell::manual(&args, Cli::command()),
    };
    outcome.unwrap_or_else(|error| {
        report(&error);
        ExitCode::from(EXIT_ERROR)
    })
}

fn start_logging(cli: &Cli) {
    let (ours, libraries) = match cli.verbose {
        0 if cli.quiet => (LevelFilter::WARN, LevelFilter::WARN),
        0 => (LevelFilter::INFO, LevelFilter::WARN),
        1 => (LevelFilter::DEBUG, LevelFilter::INFO),
        // Never more from libraries: their traces can hold whole packets, and so passwords.
        _ => (LevelFilter::TRACE, LevelFilter::INFO),
    };
    logging::start(ours, libraries, matches!(cli.command, Command::Run(_) | Command::HomeAssistantApp(_)));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_options_do_not_contradict_each_other() {
        Cli::command().debug_assert();
    }
}
