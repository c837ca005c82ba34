//! Where the radio is to listen: the scanner, on a scan list that follows the sky.

use std::sync::Arc;

use sstvd_core::receiver::Activity;

use super::channel::{Channel, Port};
use super::interface::{Fault, Source};
use super::scan_list::Frequencies;
use super::scanner::Scanner;
use crate::orbit::Spacecraft;
use crate::passes::Up;

pub(crate) struct Tuning {
    others: Vec<Spacecraft>,
    channels: Vec<Arc<Channel>>,
    frequencies: Frequencies,
    scanner: Scanner,
    /// Who was up when the scan list was last chosen.
    up: Up,
    /// The frequencies of a scan list that has not been reported yet.
    pub(super) new_frequencies_hz: Option<Vec<u64>>,
}

impl Tuning {
    /// `None` where there is never anything to choose between.
    pub fn new(main_hz: &[f64], others: Vec<Spacecraft>, channels: Vec<Channel>) -> Option<Self> {
        let frequencies = Frequencies {
            main_hz: main_hz.to_vec(),
            others_hz: others.iter().map(|sender| Some(sender.frequencies_hz[0])).collect(),
            channels_hz: channels.iter().map(|channel| Some(channel.frequency_hz)).collect(),
        };
        (main_hz.len() + others.len() > 1 || !channels.is_empty()).then(|| Self {
            others,
            channels: channels.into_iter().map(Arc::new).collect(),
            scanner: Scanner::new(&frequencies.scan_list(Up::Main)),
            frequencies,
            up: Up::Main,
            new_frequencies_hz: None,
        })
    }

    /// Leaves out what a source cannot tune to, since to try would cost the others too.
    pub(super) fn fit(&mut self, source: &mut dyn Source) -> Result<(), Fault> {
        let usual = Port::default();
        let others = self.others.iter().map(|it| (&it.name, it.frequencies_hz[0], &usual));
        let channels = self.channels.iter().map(|it| (&it.name, it.frequency_hz, &it.port));
        let Frequencies { main_hz, others_hz, channels_hz } = &mut self.frequencies;
        for ((name, hz, port), listed_hz) in others.chain(channels).zip(others_hz.iter_mut().chain(&mut *channels_hz)) {
            // The range that a driver reports does not allow for settings such as direct sampling, so those are tried.
            let problem = match *port == usual {
                true => (!source.can_tune(hz)).then(|| format!("the radio cannot tune to {} MHz", hz / 1e6)),
                false => source.set_port(port).and_then(|()| source.tune(hz)).err().map(|fault| fault.to_string()),
            };
            if let (Some(_), Some(problem)) = (std::mem::replace(listed_hz, problem.is_none().then_some(hz)), problem) {
                tracing::warn!("{name} is not followed, because {problem}");
            }
        }
        if main_hz.is_empty() && channels_hz.iter().all(Option::is_none) {
            return Err(Fault::Transient(
                "the radio can tune to none of the channels; check their frequency_hz and settings".into(),
            ));
        }
        self.follow(Up::Main);
        self.scanner.return_to_round();
        Ok(())
    }

    pub fn frequency_hz(&self) -> f64 {
        self.scanner.frequency_hz()
    }

    /// `None` on a satellite's frequency.
    pub fn channel(&self) -> Option<&Arc<Channel>> {
        self.channels.iter().find(|channel| channel.frequency_hz == self.frequency_hz())
    }

    pub(super) fn port(&self) -> Port {
        self.channel().map(|channel| channel.port.clone()).unwrap_or_default()
    }

    /// Takes what was heard in the last `seconds`, and returns the next frequency if it is time to move.
    pub fn advance(&mut self, seconds: f64, activity: Activity, up: Up) -> Option<f64> {
        let forced_hz = if up == self.up { None } else { self.follow(up) };
        forced_hz.or_else(|| self.scanner.advance(seconds, activity))
    }

    fn follow(&mut self, up: Up) -> Option<f64> {
        let list = self.frequencies.scan_list(up);
        self.new_frequencies_hz = Some(list.stops.iter().map(|stop| stop.frequency_hz.round() as u64).collect());
        self.up = up;
        self.scanner.follow(&list)
    }
}
