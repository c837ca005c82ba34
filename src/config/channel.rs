//! The `[[channel]]` sections.

use sstvd_core::Modulation;
use toml::de::DeValue;

use super::document::Mistake;
use super::satellite::name;
use super::schema::{ChannelKeys, Keys};
use super::source::{FREQUENCIES_HZ, driver_setting};
use super::value::{hertz_in, pairs, switch, text};
use crate::orbit;
use crate::radio::{self, Channel, Port};
use crate::util::text::slug;

/// With more, one round would miss too much of the start of a picture.
const MOST_CHANNELS: usize = 16;

pub(super) fn read(
    keys: &Keys,
    source: &radio::Settings,
    orbit: Option<&orbit::Settings>,
) -> Result<Vec<Channel>, Mistake> {
    let satellites_hz = orbit.iter().flat_map(|it| it.senders()).flat_map(|it| &it.frequencies_hz);
    let satellites_hz: Vec<f64> = satellites_hz.copied().collect();
    let mut channels: Vec<Channel> = Vec::new();
    for keys in &keys.channel {
        let channel = channel(keys)?;
        let is_same =
            |other: &&Channel| slug(&other.name) == slug(&channel.name) || other.frequency_hz == channel.frequency_hz;
        let remedy = if !source.can_retune() {
            "names a channel, which needs a radio that can be retuned; for a command or a file, set source.frequency_hz"
                .to_owned()
        } else if orbit.is_none() && !source.frequencies_hz().is_empty() {
            "names a channel, which is heard between passes; set locator, or latitude and longitude, under [station], or \
             write frequency_hz = [] under [source] to listen to the channels alone"
                .to_owned()
        } else if let Some(other) = channels.iter().find(is_same) {
            format!(
                "has the frequency of {}, which is listed above it, or nearly its name; change or delete one",
                other.name
            )
        } else if satellites_hz.contains(&channel.frequency_hz) {
            "is on a frequency that the config gives to a satellite; delete one of the two".to_owned()
        } else if channels.len() == MOST_CHANNELS {
            format!("is one too many; list at most {MOST_CHANNELS} channels")
        } else {
            channels.push(channel);
            continue;
        };
        return Err(keys.name.mistake(remedy));
    }
    if channels.is_empty() && source.can_retune() && source.frequencies_hz().is_empty() {
        return Err(keys
            .source
            .frequency_hz
            .mistake("lists 0 frequencies, which leaves nothing to hear; give one, or add a [[channel]]"));
    }
    Ok(channels)
}

fn channel(keys: &ChannelKeys) -> Result<Channel, Mistake> {
    let missing = |key: super::document::Key, example| key.mistake(format!("is missing; add {example}"));
    Ok(Channel {
        name: keys.name.get(name)?.ok_or_else(|| missing(keys.name, "name = \"20 m\", or another"))?,
        frequency_hz: (keys.frequency_hz.get(hertz_in(FREQUENCIES_HZ))?)
            .ok_or_else(|| missing(keys.frequency_hz, "frequency_hz = 14_230_000, or another"))?,
        modulation: keys.modulation.get(modulation)?.unwrap_or_default(),
        port: Port {
            antenna: keys.antenna.get(text)?,
            settings: keys.settings.get(|value| pairs(value, driver_setting))?.unwrap_or_default(),
        },
        keep_capture: keys.keep_capture.get(switch)?.unwrap_or(false),
    })
}

fn modulation(value: &DeValue) -> Result<Modulation, String> {
    match value.as_str().unwrap_or_default().trim().to_ascii_lowercase().as_str() {
        "fm" => Ok(Modulation::Fm),
        "usb" => Ok(Modulation::Usb),
        "lsb" => Ok(Modulation::Lsb),
        _ => Err("must be \"fm\", \"usb\" or \"lsb\"".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::parse;

    const TWENTY_METRES: &str = "[[channel]]\nname = '20 m'\nfrequency_hz = 14_230_000\nmodulation = 'USB'\n";
    const POSITION: &str = "[station]\nlocator = 'JN88'\n";

    #[test]
    fn a_channel_needs_a_position_unless_the_station_hears_only_channels() {
        let config = format!("{POSITION}[source]\nfrequency_hz = []\n{TWENTY_METRES}settings = {{ direct_samp = 2 }}");
        let settings = parse(config.as_bytes()).unwrap();
        let [channel] = &settings.channels[..] else { panic!("{:?}", settings.channels) };
        assert!(settings.orbit.is_none() && channel.modulation == Modulation::Usb && !channel.keep_capture);
        assert_eq!(channel.port.settings, [("direct_samp".to_owned(), "2".to_owned())]);

        let many: String =
            (0..17).map(|n| format!("[[channel]]\nname = 'c{n}'\nfrequency_hz = {}e6\n", 3 + n)).collect();
        for (config, remedy) in [
            (TWENTY_METRES.to_owned(), "frequency_hz = []"),
            ("[source]\nfrequency_hz = []".to_owned(), "add a [[channel]]"),
            (format!("{POSITION}[source]\ncommand = ['cat']\n{TWENTY_METRES}"), "can be retuned"),
            (
                format!("{POSITION}{TWENTY_METRES}{}", TWENTY_METRES.replace("20 m", "20-M").replace("230", "233")),
                "nearly its name",
            ),
            (format!("{POSITION}{}", TWENTY_METRES.replace("14_230", "145_800")), "gives to a satellite"),
            (format!("{POSITION}{}", TWENTY_METRES.replace("USB", "am")), "\"lsb\""),
            (format!("{POSITION}{many}"), "at most 16"),
            (
                format!("[source]\nfrequency_hz = []\n{POSITION}{TWENTY_METRES}[[satellite]]\nname = 'UmKA-1'"),
                "channels alone",
            ),
        ] {
            let mistake = parse(config.as_bytes()).unwrap_err().to_string();
            assert!(mistake.contains(remedy), "{mistake}");
        }
    }
}
