//! `sstvd modes`: the table of modes.

use std::process::ExitCode;

use serde_json::json;

use super::output::print_line;
use crate::rounding::tenths;
use crate::sstv::Mode;
use crate::sstv::mode::{Colour, Header};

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
        let (colour, header) = (colour(mode), header(mode));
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

fn colour(mode: &Mode) -> &'static str {
    match mode.colour {
        Colour::Grey => "grey",
        Colour::Rgb => "RGB",
        Colour::YCbCr => "YCbCr",
    }
}

fn header(mode: &Mode) -> String {
    match mode.header {
        // The top bit is the parity.
        Header::Vis(byte) => format!("VIS {}", byte & 0x7F),
        Header::ExtendedVis(byte) => format!("16-bit VIS 0x{byte:02X}23"),
        Header::NarrowFsk(code) => format!("FSK {code}"),
        Header::Avt { vis, .. } => format!("AVT {vis}"),
    }
}
