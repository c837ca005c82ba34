//! The options, each of which answers a question.

use std::path::PathBuf;

use super::answers::{self, Bands, Broker, Page, Place, YesOrNo};

#[derive(clap::Args)]
#[command(
    after_help = "A question that an option answers is not asked. The answer \"none\" takes back an earlier one."
)]
pub(in crate::cli) struct Args {
    /// Ask nothing: use the options, and keep or propose the rest. Only a broker that is named here is contacted
    #[arg(short, long)]
    pub(super) yes: bool,
    /// The config file [default: ./config.toml, or else /etc/sstvd/config.toml]
    #[arg(short, long, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// Your call sign
    #[arg(long, value_parser = answers::callsign)]
    pub(super) callsign: Option<answers::Callsign>,
    /// Your locator, such as JN88ee, or your latitude and longitude, such as 48.2N,16.4E
    #[arg(long, allow_hyphen_values = true)]
    pub(super) locator: Option<Place>,
    /// The radio, as `sstvd devices` gives it [default: the first RTL-SDR]
    #[arg(long, value_name = "ARGUMENTS")]
    pub(super) device: Option<String>,
    /// The machine on which rtl_tcp serves a dongle, in place of a radio
    #[arg(long, value_name = "HOST[:PORT]", value_parser = super::source::rtl_tcp_address, conflicts_with = "device")]
    pub(super) rtl_tcp: Option<String>,
    /// A receiver's sound card, as `arecord -L` names it, in place of a radio
    #[arg(long, value_name = "CARD", conflicts_with_all = ["device", "rtl_tcp"])]
    pub(super) sound_card: Option<String>,
    /// Which of the ISS's bands to watch [default: both]
    #[arg(long)]
    pub(super) bands: Option<Bands>,
    /// Whether to listen to the cubesats while the ISS is down [default with --yes: no]
    #[arg(long, num_args = 0..=1, default_missing_value = "yes")]
    pub(super) cubesats: Option<YesOrNo>,
    /// Listen to 14.230 MHz USB between passes, if there is no channel yet
    #[arg(long)]
    pub(super) hf: bool,
    /// The MQTT broker
    #[arg(long, value_name = "HOST[:PORT]")]
    pub(super) broker: Option<Broker>,
    /// The user to log in to it as
    #[arg(long, value_name = "NAME")]
    pub(super) username: Option<String>,
    /// A file whose first line is that user's password, which is copied into the config; - is standard input
    #[arg(long, value_name = "FILE")]
    pub(super) password_file: Option<PathBuf>,
    /// Who may open the live page [default with --yes: local]
    #[arg(long)]
    pub(super) page: Option<Page>,
}
