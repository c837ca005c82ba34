//! The keys by which the station shares its radio, and the `[rotator]` and `[rig]` sections.

use std::time::Duration;

use super::document::{Key, Mistake, forbid};
use super::schema::Keys;
use super::value::{address, choice, program};
use crate::daemon::Shack;
use crate::outputs::handover::HandoverPrograms;
use crate::util::address::Address;
use crate::{orbit, radio};

const ROTCTLD_PORT: u16 = 4533;
const RIGCTLD_PORT: u16 = 4532;
const NEEDS_POSITION: &str = "needs the passes; give a locator, or latitude and longitude, under [station]";

pub(super) fn read(
    Keys { source: keys, rotator, rig, .. }: &Keys,
    source: &radio::Settings,
    orbit: Option<&orbit::Settings>,
    time_limit: Duration,
) -> Result<Shack, Mistake> {
    let is_recording = matches!(source, radio::Settings::File { .. });
    let follows_passes = |key: Key| match orbit {
        _ if is_recording => Err(key.mistake("does not apply to a recording; delete it")),
        None if source.frequencies_hz().is_empty() => {
            Err(key.mistake("needs the passes, but with frequency_hz = [] no satellite is followed"))
        }
        None => Err(key.mistake(NEEDS_POSITION)),
        Some(_) => Ok(()),
    };
    let server = |key: Key, port: u16| {
        if !key.section_is_present() {
            return Ok(None);
        }
        follows_passes(key)?;
        Ok(Some(key.get(address(port))?.unwrap_or(Address { host: "127.0.0.1".to_owned(), port })))
    };
    if is_recording {
        forbid(&[keys.before_listening, keys.after_listening], "does not apply to a recording; delete it")?;
    }
    let only_in_passes = keys.schedule.get(choice(&[("always", false), ("passes", true)]))?.unwrap_or(false);
    if only_in_passes {
        follows_passes(keys.schedule)?;
    }
    // A carrier that is held still would be taken for a sender on the ground.
    if rig.address.section_is_present() && matches!(source, radio::Settings::Command(it) if it.format.is_iq()) {
        return Err(rig
            .address
            .mistake("is for a source of audio; in IQ the station follows the Doppler shift itself"));
    }
    Ok(Shack {
        only_in_passes,
        programs: HandoverPrograms {
            before_listening: program(keys.before_listening, time_limit)?,
            after_listening: program(keys.after_listening, time_limit)?,
        },
        rotator: server(rotator.address, ROTCTLD_PORT)?,
        rig: server(rig.address, RIGCTLD_PORT)?,
    })
}
