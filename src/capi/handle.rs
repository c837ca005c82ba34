//! What an `sstvd_decoder` is: either decoder, its options, and the events that wait to be taken.

use std::collections::VecDeque;

use sstvd_core::{Decoder, Event, IqDecoder, Options, SetupError, Start, Tuning};

use super::error::Error;
use super::records::{CEvent, LentEvent};

/// Bounds the memory of a caller that feeds and never takes.
const MOST_WAITING_PICTURES: usize = 16;

#[derive(Clone, Copy)]
pub enum Samples {
    Audio { rate_hz: f64 },
    Iq(Tuning),
}

enum AnyDecoder {
    Audio(Decoder),
    Iq(IqDecoder),
}

pub struct Handle {
    samples: Samples,
    options: Options,
    decoder: AnyDecoder,
    is_fed: bool,
    waiting: VecDeque<Event>,
    /// The start of the picture whose events are being taken.
    start: Option<Start>,
    /// The event that C was last given a pointer to. It must live until the next one is taken.
    lent: Option<LentEvent>,
}

impl Handle {
    pub fn new(samples: Samples, options: Options) -> Result<Self, Error> {
        let decoder = match samples {
            Samples::Audio { rate_hz } => Decoder::new(rate_hz, &options).map(AnyDecoder::Audio),
            Samples::Iq(tuning) => IqDecoder::tuned(tuning, &options).map(AnyDecoder::Iq),
        };
        let decoder = decoder.map_err(|error: SetupError| Error::Argument(error.to_string()))?;
        Ok(Self { samples, options, decoder, is_fed: false, waiting: VecDeque::new(), start: None, lent: None })
    }

    pub fn set(&mut self, change: impl FnOnce(&mut Options)) -> Result<(), Error> {
        if self.is_fed {
            return Err(Error::State("an option can be set only before the first samples, or after sstvd_reset"));
        }
        change(&mut self.options);
        self.reset()
    }

    pub fn feed(&mut self, values: &[f32]) -> Result<(), Error> {
        if self.waiting.iter().filter(|event| matches!(event, Event::Picture(_))).count() >= MOST_WAITING_PICTURES {
            return Err(Error::State(
                "16 pictures wait; take them with sstvd_next_picture, and feed these samples again",
            ));
        }
        self.is_fed = true;
        self.waiting.extend(match &mut self.decoder {
            AnyDecoder::Audio(decoder) => decoder.feed(values),
            AnyDecoder::Iq(decoder) => decoder.feed(values),
        });
        Ok(())
    }

    pub fn finish(&mut self) {
        self.waiting.extend(match &mut self.decoder {
            AnyDecoder::Audio(decoder) => decoder.finish(),
            AnyDecoder::Iq(decoder) => decoder.finish(),
        });
    }

    pub fn reset(&mut self) -> Result<(), Error> {
        Self::new(self.samples, self.options.clone()).map(|fresh| *self = fresh)
    }

    /// Replaces the decoder after a panic. An event that has been lent stays valid, as the header promises.
    pub fn recover(&mut self) {
        if let Ok(fresh) = Self::new(self.samples, self.options.clone()) {
            (self.decoder, self.waiting, self.is_fed) = (fresh.decoder, fresh.waiting, false);
        }
    }

    pub fn next(&mut self, only_pictures: bool) -> Option<&CEvent> {
        self.lent = None;
        loop {
            let event = self.waiting.pop_front()?;
            if let Event::Start(start) = &event {
                self.start = Some(start.clone());
            }
            if !only_pictures || matches!(event, Event::Picture(_)) {
                return Some(&self.lent.insert(LentEvent::new(event, self.start.as_ref()?)).record);
            }
        }
    }
}
