//! `sstvd devices`: the radios that SoapySDR finds.

use std::process::ExitCode;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Look only for radios that match these SoapySDR arguments, such as driver=rtlsdr
    #[arg(value_name = "ARGUMENTS", default_value = "", hide_default_value = true)]
    filter: String,
}

#[cfg(feature = "soapysdr")]
pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    use super::output::print_line;

    anyhow::ensure!(args.filter.is_empty() || args.filter.contains('='), "write the filter as driver={}", args.filter);
    let radios = match crate::radio::device::list(&args.filter) {
        Ok(radios) => radios,
        Err(fault) => return print_line(fault).map(|()| ExitCode::SUCCESS),
    };
    for radio in radios {
        print_line(format!("{}\n  device = {:?}", radio.label, radio.arguments))?;
        for (heading, text) in radio.abilities.unwrap_or_else(|fault| vec![("problem", fault.to_string())]) {
            print_line(format!("  {heading:13} {text}"))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

#[cfg(not(feature = "soapysdr"))]
pub(super) fn run(_: &Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!(crate::radio::NO_SOAPYSDR)
}
