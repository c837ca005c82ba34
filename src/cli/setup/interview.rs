//! The questions, in their order. An answer that is the same as the config's leaves its lines untouched.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use anyhow::{Context, ensure};

use super::answers::{
    self, Bands, Broker, Callsign, NO_BROKER, NO_CUBESATS, NONE, Page, Place, YesOrNo, follow_cubesats, is_none,
};
use super::args::Args;
use super::dialogue::{Dialogue, read_line};
use super::source;
use crate::cli::doctor::{self, Checklist, Grade};
use crate::config::Draft;
use crate::daemon::inquiry;
use crate::outputs::mqtt;
use crate::radio::{self, TWENTY_METRES_HZ};

const LOGIN_KEYS: [&str; 3] = ["username", "password", "password_file"];

pub(super) struct Interview<'a> {
    pub args: &'a Args,
    pub dialogue: Dialogue,
    pub draft: Draft,
    /// Whether the file has never been set up.
    pub is_first: bool,
}

impl Interview<'_> {
    pub fn conduct(mut self) -> anyhow::Result<Draft> {
        self.operator()?;
        let mut is_tried = source::choose(self.args, self.dialogue, &mut self.draft)?;
        // A program or a recording cannot be retuned.
        if let radio::Settings::Device(device) = self.draft.settings()?.source {
            self.bands(&device.frequencies_hz)?;
            self.cubesats()?;
            is_tried = !self.args.yes || source::is_on_usb(&device.driver) || source::is_given(self.args);
        }
        if is_tried {
            self.check_radio()?;
        }
        self.twenty_metres()?;
        self.broker()?;
        self.page()?;
        Ok(self.draft)
    }

    fn operator(&mut self) -> anyhow::Result<()> {
        let settings = self.draft.settings()?;
        let old = Callsign(settings.operator.callsign.clone());
        let new = self.dialogue.ask(self.args.callsign.clone(), "Your call sign", old.clone(), answers::callsign)?;
        match &new.0 {
            _ if new == old => {}
            Some(callsign) => self.draft.set("station", "callsign", callsign)?,
            None => self.draft.remove("station", "callsign"),
        }
        let old = Place::of(&self.draft, &settings);
        let question = "Your locator, or your latitude and longitude";
        let new = self.dialogue.ask(self.args.locator.clone(), question, old.clone(), str::parse)?;
        if new == old { Ok(()) } else { new.write(&mut self.draft) }
    }

    fn bands(&mut self, frequencies_hz: &[f64]) -> anyhow::Result<()> {
        let old = Bands::of(frequencies_hz);
        let proposal = if self.is_first && old == Bands::Vhf { Bands::Both } else { old };
        let question = "The ISS sends on 2 m in some events and on 70 cm in others. Which to watch?";
        let new = self.dialogue.choose(self.args.bands, question, proposal)?;
        if new == old { Ok(()) } else { new.write(&mut self.draft) }
    }

    fn cubesats(&mut self) -> anyhow::Result<()> {
        let Some(orbit) = self.draft.settings()?.orbit else {
            ensure!(self.args.cubesats != Some(YesOrNo::Yes), "the cubesats need a position; give --locator too");
            return Ok(());
        };
        let is_proposed = !orbit.others.is_empty() || self.is_first && !self.args.yes;
        let proposal = if is_proposed { YesOrNo::Yes } else { YesOrNo::No };
        let question = "Cubesats send pictures now and then. Listen to them while the ISS is down?";
        match self.dialogue.choose(self.args.cubesats, question, proposal)? {
            YesOrNo::Yes => {
                self.draft.restore("satellite", NO_CUBESATS)?;
                follow_cubesats(&mut self.draft)?;
            }
            YesOrNo::No => self.draft.set_aside("satellite", NO_CUBESATS),
        }
        Ok(())
    }

    /// It is offered only to a station that has no channel yet, and whose radio reaches it.
    fn twenty_metres(&mut self) -> anyhow::Result<()> {
        let (settings, given) = (self.draft.settings()?, self.args.hf.then_some(YesOrNo::Yes));
        let can_have_one = settings.orbit.is_some() && settings.source.can_retune();
        ensure!(can_have_one || given.is_none(), "--hf needs a position and a radio that can be retuned");
        let is_in_reach = || match inquiry::ask(&settings) {
            Some(running) => running.reaches_hf,
            None => settings.source.open().is_ok_and(|radio| radio.can_tune(TWENTY_METRES_HZ)),
        };
        if !can_have_one || !settings.channels.is_empty() || given.is_none() && (self.args.yes || !is_in_reach()) {
            return Ok(());
        }
        let question =
            "Amateurs send pictures every day on 14.230 MHz, which needs an HF antenna. Listen there between passes?";
        match self.dialogue.choose(given, question, YesOrNo::No)? {
            YesOrNo::Yes => self.draft.add_channel("20 m", TWENTY_METRES_HZ, "usb"),
            YesOrNo::No => Ok(()),
        }
    }

    fn check_radio(&self) -> anyhow::Result<()> {
        self.dialogue.say("Trying the radio...")?;
        let mut checklist = Checklist::default();
        doctor::check_radio(&mut checklist, &self.draft.settings()?)?;
        if checklist.failures > 0 {
            self.dialogue.say("You can go on without it. The station keeps looking for its radio.")?;
        }
        Ok(())
    }

    fn broker(&mut self) -> anyhow::Result<()> {
        let Args { broker, username, password_file, yes, .. } = self.args;
        let (mut given, mut given_user) = (broker.clone(), username.clone());
        let mut given_password = password_file.as_deref().map(password_in).transpose()?;
        let is_tried = !yes || given.is_some();
        let proposal = if *yes { YesOrNo::No } else { YesOrNo::Yes };
        loop {
            let (before, mut checklist) = (self.draft.clone(), Checklist::default());
            if !self.ask_address(given.take())? {
                ensure!(given_user.is_none() && given_password.is_none(), "a login needs a broker; give --broker too");
                return Ok(());
            }
            // Nobody should type a password for an address that is wrong.
            let unreachable = self
                .draft
                .settings()
                .ok()
                .and_then(|it| it.mqtt)
                .filter(|_| !yes)
                .and_then(|it| mqtt::reach(&it).err());
            if let Some(problem) = &unreachable {
                checklist.note("broker", (Grade::Bad, problem.to_string()))?;
                if self.dialogue.choose(None, "Answer again?", proposal)? == YesOrNo::Yes {
                    self.draft = before;
                    continue;
                }
            }
            self.ask_login(given_user.take(), given_password.take())?;
            let settings = match self.draft.settings() {
                Err(mistake) if !yes => {
                    self.dialogue.say(format_args!("  That will not do: {mistake}"))?;
                    self.draft = before;
                    continue;
                }
                settings => settings?,
            };
            let Some(broker) = settings.mqtt.as_ref().filter(|_| is_tried && unreachable.is_none()) else {
                return Ok(());
            };
            for diagnosis in doctor::broker::check(Some(broker), settings.orbit.is_some()) {
                checklist.note("broker", diagnosis)?;
            }
            if checklist.failures == 0 || self.dialogue.choose(None, "Answer again?", proposal)? == YesOrNo::No {
                return Ok(());
            }
        }
    }

    /// Returns whether there is a broker.
    fn ask_address(&mut self, given: Option<Broker>) -> anyhow::Result<bool> {
        let draft = &mut self.draft;
        let old_port = draft.get("mqtt", "port").and_then(|it| it.try_into().ok());
        let old = Broker { place: broker_text(draft, "host").map(|host| (host, old_port)), wants_tls: false };
        let question = "The MQTT broker, for Home Assistant, as a name or an address";
        let new = self.dialogue.ask(given, question, old.clone(), str::parse)?;
        let Some((host, port)) = &new.place else {
            LOGIN_KEYS.into_iter().for_each(|key| draft.remove("mqtt", key));
            draft.set_aside("mqtt", NO_BROKER);
            return Ok(false);
        };
        draft.restore("mqtt", NO_BROKER)?;
        if new.place != old.place {
            draft.set("mqtt", "host", host)?;
            match port {
                Some(port) => draft.set("mqtt", "port", i64::from(*port))?,
                None => draft.remove("mqtt", "port"),
            }
        }
        if new.wants_tls {
            draft.set("mqtt", "tls", true)?;
        }
        Ok(true)
    }

    fn ask_login(&mut self, user: Option<String>, password: Option<String>) -> anyhow::Result<()> {
        let (dialogue, draft) = (self.dialogue, &mut self.draft);
        let old_user = broker_text(draft, "username").unwrap_or(NONE.to_owned());
        let user =
            dialogue.ask(user, "Its user name", old_user.clone(), |text| Ok::<_, Infallible>(text.to_owned()))?;
        if is_none(&user) {
            ensure!(password.is_none(), "a password needs a user; give --username too");
            LOGIN_KEYS.into_iter().for_each(|key| draft.remove("mqtt", key));
            return Ok(());
        }
        if user != old_user {
            draft.set("mqtt", "username", user)?;
        }
        let has_one = broker_text(draft, "password").or(broker_text(draft, "password_file")).is_some();
        if let Some(password) = if password.is_some() { password } else { dialogue.ask_password(has_one)? } {
            draft.remove("mqtt", "password_file");
            draft.set("mqtt", "password", password)?;
        }
        Ok(())
    }

    fn page(&mut self) -> anyhow::Result<()> {
        let old = Page::of(&self.draft.settings()?);
        // The page has no login, so it is never opened to the network unasked.
        let proposal = match old {
            Page::Off if self.is_first && self.args.yes => Page::Local,
            Page::Off if self.is_first => Page::Network,
            old => old,
        };
        let question = "The live page has no login. Is it for your home network, or for this machine alone?";
        let new = self.dialogue.choose(self.args.page, question, proposal)?;
        if new == old { Ok(()) } else { new.write(&mut self.draft) }
    }
}

fn broker_text(draft: &Draft, key: &str) -> Option<String> {
    draft.get("mqtt", key)?.try_into().ok()
}

fn password_in(path: &Path) -> anyhow::Result<String> {
    let line = match path.to_str() {
        Some("-") => read_line(io::stdin().lock()),
        _ => File::open(path).map_err(anyhow::Error::from).and_then(|file| read_line(BufReader::new(file))),
    };
    line.with_context(|| format!("cannot read a password from {}", path.display()))
}
