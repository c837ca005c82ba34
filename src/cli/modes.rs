//! `sstvd modes`: the table of modes.

use std::process::ExitCode;

use serde_json::json;
use sstvd_core::{Mode, describe};

use super::output::print_line;
use crate::util::rounding::tenths;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Print one JSON object for each mode
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    if !args.json {
        print_line(format_args!("{:10} {:15} {:8} {:>7}  {:6}  HEADER", "SLUG", "NAME", "SIZE", "SECONDS", "COLOUR"))?;
    }
    for mode in Mode::all() {
        let (slug, name, width, height) = (mode.slug(), mode.name(), mode.width(), mode.height());
        let seconds = tenths(mode.picture_seconds());
        let (colour, header) = (describe::colour(mode), describe::header(mode));
        if args.json {
            print_line(json!({
                "slug": slug, "name": name, "width": width, "height": height,
                "seconds": seconds, "colour": colour, "header": header,
            }))?;
        } else {
            print_line(format_args!("{slug:10} {name:15} {width}x{height:<4} {seconds:7.1}  {colour:6}  {header}"))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
