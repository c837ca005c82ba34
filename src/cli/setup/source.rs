//! Where the samples are to come from: a radio on this machine, `rtl_tcp` on another, or a sound card.

use std::process::Command;

use clap::ValueEnum;
use toml_edit::Array;

use super::answers::{Bands, NONE, is_none};
use super::args::Args;
use super::dialogue::Dialogue;
use crate::config::{Draft, RTL_TCP_PORT};
use crate::radio::{self, Driver};
use crate::util::address::Address;

/// The keys that mean nothing to a sound card.
const RADIO_KEYS: [&str; 8] =
    ["device", "rtl_tcp", "sample_rate_hz", "gain_db", "ppm", "bias_tee", "antenna", "settings"];

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Origin {
    Dongle,
    #[value(name = "rtl_tcp", alias = "rtl-tcp", alias = "rtl tcp")]
    RtlTcp,
    #[value(name = "sound card", alias = "sound-card", alias = "soundcard")]
    SoundCard,
}

#[cfg_attr(not(feature = "soapysdr"), allow(dead_code, reason = "no radio is ever found"))]
struct Radio {
    label: String,
    arguments: String,
}

/// Whether an option says where the samples come from.
pub(super) fn is_given(args: &Args) -> bool {
    args.device.is_some() || args.rtl_tcp.is_some() || args.sound_card.is_some()
}

/// Whether the config's radio is of the one kind that is known to be opened with no network.
pub(super) fn is_on_usb(driver: &Driver) -> bool {
    matches!(driver, Driver::Soapy(arguments) if arguments.split(',').any(|pair| pair.trim() == "driver=rtlsdr"))
}

pub(super) fn rtl_tcp_address(text: &str) -> Result<String, String> {
    if is_none(text) { Ok(NONE.to_owned()) } else { Address::parse(text.trim(), RTL_TCP_PORT).map(|it| it.to_string()) }
}

/// A program or a recording that the config has is left as it is. Returns whether a sound card was chosen.
pub(super) fn choose(args: &Args, dialogue: Dialogue, draft: &mut Draft) -> anyhow::Result<bool> {
    if let Some(device) = &args.device {
        draft.remove("source", "rtl_tcp");
        draft.set("source", "device", device)?;
    }
    let origin = match draft.settings()?.source {
        _ if args.rtl_tcp.is_some() => Origin::RtlTcp,
        _ if args.sound_card.is_some() => Origin::SoundCard,
        radio::Settings::Device(device) if !args.yes && args.device.is_none() => match device.driver {
            Driver::Soapy(arguments) => choose_radio(dialogue, draft, &arguments)?,
            Driver::RtlTcp(_) => Origin::RtlTcp,
        },
        _ => return Ok(false),
    };
    match origin {
        Origin::Dongle => {}
        Origin::RtlTcp => choose_server(args, dialogue, draft)?,
        Origin::SoundCard => choose_sound_card(args, dialogue, draft)?,
    }
    Ok(origin == Origin::SoundCard)
}

/// Asks only where there is a choice. With one radio that `arguments` find, they stay, and so suit its replacement too.
fn choose_radio(dialogue: Dialogue, draft: &mut Draft, arguments: &str) -> anyhow::Result<Origin> {
    let radios = radios();
    if radios.is_empty() {
        let question =
            "No radio is plugged in. Will a dongle come, is one on another machine, or is a receiver on a sound card?";
        return dialogue.choose(None, question, Origin::Dongle);
    }
    let is_configured =
        |listed: &str| arguments.split(',').all(|pair| listed.split(',').any(|it| it.trim() == pair.trim()));
    let configured = radios.iter().position(|radio| is_configured(&radio.arguments));
    if radios.len() == 1 && configured.is_some() {
        return Ok(Origin::Dongle);
    }
    for (number, radio) in (1..).zip(&radios) {
        dialogue.say(format_args!("  {number}  {}", radio.label))?;
    }
    let parse = |text: &str| text.parse().ok().filter(|it| *it <= radios.len()).ok_or("must be one of those numbers");
    let question = format!("Which radio, or 0 to keep {arguments}");
    if let Some(index) = dialogue.ask(None, &question, configured.unwrap_or(0) + 1, parse)?.checked_sub(1) {
        draft.set("source", "device", &radios[index].arguments)?;
    }
    Ok(Origin::Dongle)
}

/// SoapySDR can list every sound card as a radio, so those are left out.
#[cfg(feature = "soapysdr")]
fn radios() -> Vec<Radio> {
    let listed = radio::device::list("").unwrap_or_default().into_iter();
    let listed = listed.filter(|it| !it.arguments.contains("driver=audio"));
    listed.map(|it| Radio { label: it.label, arguments: it.arguments }).collect()
}

#[cfg(not(feature = "soapysdr"))]
fn radios() -> Vec<Radio> {
    Vec::new()
}

fn choose_server(args: &Args, dialogue: Dialogue, draft: &mut Draft) -> anyhow::Result<()> {
    let old = draft.get("source", "rtl_tcp").and_then(|it| it.try_into().ok()).unwrap_or(NONE.to_owned());
    let question = "The machine that runs rtl_tcp, as a name or an address";
    match dialogue.ask(args.rtl_tcp.clone(), question, old.clone(), rtl_tcp_address)? {
        new if new == old => {}
        new if is_none(&new) => draft.remove("source", "rtl_tcp"),
        new => {
            draft.remove("source", "device");
            draft.set("source", "rtl_tcp", new)?;
        }
    }
    Ok(())
}

fn choose_sound_card(args: &Args, dialogue: Dialogue, draft: &mut Draft) -> anyhow::Result<()> {
    let listing = Command::new("arecord").arg("-L").output().map(|it| it.stdout).unwrap_or_default();
    let listing = String::from_utf8_lossy(&listing);
    let cards: Vec<&str> = listing.lines().filter(|line| line.starts_with("plughw:")).collect();
    cards.iter().try_for_each(|card| dialogue.say(format_args!("  {card}")))?;
    let (question, proposal) = ("Which sound card, as `arecord -L` names it", *cards.first().unwrap_or(&"default"));
    let card = dialogue.ask(args.sound_card.clone(), question, proposal.to_owned(), str::parse)?;
    let band = dialogue.ask(args.bands, "Which band is the receiver on? (2m, 70cm)", Bands::Vhf, |text| {
        let band = Bands::from_str(text, true).ok().filter(|it| matches!(it, Bands::Vhf | Bands::Uhf));
        band.ok_or("must be 2m or 70cm")
    })?;
    RADIO_KEYS.into_iter().for_each(|key| draft.remove("source", key));
    let command = ["arecord", "-q", "-D", &card, "-t", "raw", "-f", "S16_LE", "-c", "1", "-r", "48000"];
    draft.set("source", "command", Array::from_iter(command))?;
    band.write(draft)
}
