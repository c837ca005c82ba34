//! Whose a recording's pictures are: as the user says, or else by the evidence.

use sstvd_core::{Modulation, Picture};

use super::args::Args;
use crate::archive::{Circumstances, Sender, receiver_by_name};
use crate::daemon::Settings;
use crate::orbit::ElementSupply;
use crate::passes::{Attribution, HeardPicture, SkyLog};
use crate::radio::Channel;

pub(super) struct Origins<'a> {
    args: &'a Args,
    channels: &'a [Channel],
    sky: Option<SkyLog>,
}

impl<'a> Origins<'a> {
    /// The station's elements are used as they are. None are downloaded.
    pub fn new(args: &'a Args, station: Option<&'a Settings>) -> Self {
        let sky = station.and_then(|it| it.orbit.as_ref()).map(|orbit| {
            let mut sky = SkyLog::new(orbit, false, false);
            for (index, sender) in orbit.senders().enumerate() {
                sky.take_elements(index, ElementSupply::on_hand(sender, orbit));
            }
            sky
        });
        Self { args, channels: station.map_or(&[], |it| &it.channels), sky }
    }

    /// Fills in the sender and the receiver.
    pub fn complete(&mut self, picture: &Picture, circumstances: Circumstances) -> Circumstances {
        let Circumstances { start, start_is_guess, frequency_hz, .. } = circumstances;
        let received_by = match &self.args.origin.received_by {
            Some(receiver) => receiver.0.clone(),
            None => circumstances.recording.as_deref().and_then(receiver_by_name),
        };
        // A recording may have had its Doppler shift taken out.
        let heard = HeardPicture::new(picture, start, frequency_hz, false);
        // Our sky says nothing of another place, or of a time that is not known.
        let Attribution { sender, elevation_deg } = match &mut self.sky {
            Some(sky) if !start_is_guess && received_by.is_none() => sky.attribute(&heard),
            _ => heard.without_sky(),
        };
        let channel = self.channels.iter().find(|it| Some(it.frequency_hz.round() as u64) == frequency_hz);
        let sender = match (&self.args.origin.satellite, channel) {
            (Some(stated), _) => stated.clone(),
            (None, Some(channel)) => Sender::Channel(channel.name.clone()),
            (None, None) if self.args.options().modulation != Modulation::Fm => Sender::Other,
            (None, None) => sender,
        };
        Circumstances { sender, received_by, elevation_deg: elevation_deg.map(|it| it as f32), ..circumstances }
    }
}
