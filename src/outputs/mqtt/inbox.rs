//! Takes the receptions of other stations from the broker, and adds them to best-of.
//!
//! It has a connection of its own, in MQTT 5, which can say two things that 3.1.1 cannot: keep my messages while I am
//! away but not for ever, and send none that is larger than this.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{Filter, Packet, Publish, RetainForwardRule, SubscribeReasonCode};
use rumqttc::v5::{AsyncClient, Event, MqttOptions};
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::error::Error;
use super::options::options_v5;
use super::settings::Settings;
use super::size::MOST_RECEPTION_BYTES;
use super::topics::Topic;
use crate::best_of::Combiner;
use crate::best_of::shared::SharedReception;
use crate::outputs::feed::{Feed, Output, OutputEvent};
use crate::status::Health;
use crate::util::backoff::Backoff;
use crate::util::{heap, panics};

/// Mosquitto 2.0.11 counts a message that it dropped for its size as still in flight, until the connection ends. So as many
/// may be as MQTT allows, which would take 300 GB of such messages to use up, and a connection that has been idle for
/// [`LONGEST_IDLE`] is renewed. Messages are read only as they are dealt with, so this costs no memory here.
const MOST_IN_FLIGHT: u16 = u16::MAX;
const LONGEST_IDLE: Duration = Duration::from_secs(3600);
/// How long the broker keeps messages for a station that is away. It is longer than any ISS event.
const SESSION_SECONDS: u32 = 14 * 24 * 3600;
/// The answer to a ping comes after the message that is on its way, which on a slow link takes minutes.
const KEEP_ALIVE: Duration = Duration::from_secs(300);
const BACKOFF: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(60));
/// Each station may send this many at once, and this many a day. A station hears about sixty on a day of an event.
const BURST: f64 = 400.0;
const MOST_A_DAY: f64 = 200.0;
/// Each message in flight can need an acknowledgement and an unsubscription.
const REQUEST_QUEUE_LENGTH: usize = 2 * MOST_IN_FLIGHT as usize;

pub(crate) struct Inbox {
    settings: Settings,
    combiner: Combiner,
    /// By station.
    rate_limits: HashMap<String, TokenBucket>,
    backoff: Backoff,
}

impl Output for Inbox {
    const NAME: &'static str = "inbox";

    fn initial_health() -> Option<Health> {
        Some(Health::failing("not connected yet"))
    }

    /// A message is acknowledged only once it is stored, so a stop at any moment loses none.
    async fn run(mut self, feed: Feed) {
        let work = async {
            loop {
                if let Err(problem) = self.serve(&feed).await {
                    feed.report(OutputEvent::Health(Health::failing(problem.to_string())));
                    sleep(self.backoff.next_pause()).await;
                }
            }
        };
        feed.unless_closed::<()>(work).await;
    }
}

impl Inbox {
    /// `None` if the settings name no other station.
    pub fn new(settings: Settings, combiner: Combiner) -> Option<Self> {
        (!settings.combine_with.is_empty()).then(|| Self {
            settings,
            combiner,
            rate_limits: HashMap::new(),
            backoff: BACKOFF,
        })
    }

    async fn serve(&mut self, feed: &Feed) -> Result<(), Error> {
        let settings = self.settings.clone();
        let (client, mut events) =
            AsyncClient::new(spawn_blocking(move || options(&settings)).await??, REQUEST_QUEUE_LENGTH);
        let filter = |station: &String| Filter {
            retain_forward_rule: RetainForwardRule::OnNewSubscribe,
            ..Filter::new(self.settings.topic_of(station, Topic::Reception), QoS::AtLeastOnce)
        };
        // A request fails only if its queue is full or its connection has gone, and the next poll then says so.
        let _ = client.try_subscribe_many(self.settings.combine_with.iter().map(filter).collect::<Vec<_>>());
        let mut last_heard = Instant::now();
        while last_heard.elapsed() < LONGEST_IDLE {
            let event = events.poll().await.map_err(|cause| {
                let address = self.settings.address();
                Error::new(format!(
                    "cannot take other stations' receptions from {address}, which must speak MQTT 5: {cause}"
                ))
            })?;
            match event {
                Event::Incoming(Packet::SubAck(answer)) => {
                    let mut answers = self.settings.combine_with.iter().zip(answer.return_codes);
                    let refused = answers.find(|(_, code)| !matches!(code, SubscribeReasonCode::Success(_)));
                    feed.report(OutputEvent::Health(refused.map_or(Health::OK, |(station, _)| {
                        let topic = self.settings.topic_of(station, Topic::Reception);
                        Health::failing(format!(
                            "the broker refuses a subscription to {topic}; its ACL should allow that"
                        ))
                    })));
                }
                Event::Incoming(Packet::Publish(message)) => {
                    match self.sender_of(&message) {
                        Some(station) => self.take(station, message.payload.to_vec()).await?,
                        // The broker's session still has a subscription to a station that the config no longer names.
                        None => _ = client.try_unsubscribe(String::from_utf8_lossy(&message.topic)),
                    }
                    let _ = client.try_ack(&message);
                    // The answer to a ping may be queued behind many messages, and these show as well that the link works.
                    events.state.await_pingresp = false;
                    self.backoff.reset();
                    last_heard = Instant::now();
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The configured station whose topic this is. The name goes into a path, so it is never taken from the message.
    fn sender_of(&self, message: &Publish) -> Option<String> {
        let is_sender = |station: &&String| message.topic == self.settings.topic_of(station, Topic::Reception);
        self.settings.combine_with.iter().find(is_sender).cloned()
    }

    /// Adds a reception to best-of. It fails only if the message should stay unacknowledged, and so be sent again.
    async fn take(&mut self, station: String, message: Vec<u8>) -> Result<(), Error> {
        let now = Instant::now();
        // An empty message only clears the retained one.
        if message.is_empty() {
            return Ok(());
        }
        let bucket = self.rate_limits.entry(station.clone()).or_insert(TokenBucket { tokens: BURST, at: now });
        if !bucket.has_token(now) {
            tracing::warn!("{station} sends more than {MOST_A_DAY} receptions a day, and the rest are dropped");
            return Ok(());
        }
        let combiner = self.combiner.clone();
        spawn_blocking(move || add(&combiner, &station, &message)).await??;
        // One that fails will come again, so it costs its token only now.
        bucket.tokens -= 1.0;
        Ok(())
    }
}

/// A message that is malformed, or that causes a panic, would do the same again, so it is dropped.
fn add(combiner: &Combiner, station: &str, message: &[u8]) -> Result<(), Error> {
    let add = || match SharedReception::parse(message) {
        Ok(reception) => reception.add(combiner, station, Timestamp::now()),
        Err(flaw) => {
            tracing::warn!("a reception from {station} is dropped, because {flaw}");
            Ok(None)
        }
    };
    let added = panics::contain("adding another station's reception", add).transpose();
    heap::return_free_pages();
    if let Some(id) = added.map_err(|cause| Error::new(format!("a reception from {station} waits: {cause}")))?.flatten()
    {
        tracing::info!("added a reception from {station} to {}", combiner.archive.composite_path(&id).display());
    }
    Ok(())
}

/// It reads the files of the password and the certificates.
fn options(settings: &Settings) -> Result<MqttOptions, Error> {
    let mut options = options_v5(settings, format!("{}.inbox", settings.client_id()))?;
    options.set_keep_alive(KEEP_ALIVE).set_manual_acks(true).set_clean_start(false);
    options.set_session_expiry_interval(Some(SESSION_SECONDS)).set_receive_maximum(Some(MOST_IN_FLIGHT));
    options.set_max_packet_size(Some(MOST_RECEPTION_BYTES));
    Ok(options)
}

/// A token-bucket rate limiter, which holds up to [`BURST`] tokens and gains [`MOST_A_DAY`] a day.
struct TokenBucket {
    tokens: f64,
    at: Instant,
}

impl TokenBucket {
    fn has_token(&mut self, now: Instant) -> bool {
        let days = now.duration_since(self.at).as_secs_f64() / 86_400.0;
        (self.tokens, self.at) = (BURST.min(self.tokens + days * MOST_A_DAY), now);
        self.tokens >= 1.0
    }
}

#[cfg(test)]
mod tests {
    use sstvd_core::receiver::Input;
    use sstvd_core::simulate::{Transmission, test_card};
    use sstvd_core::testing::decode;

    use super::super::testing::settings;
    use super::*;
    use crate::archive::testing;
    use crate::best_of::shared;
    use crate::best_of::testing::{combiner, hear};

    #[test]
    fn a_backlog_passes_at_once_and_a_flood_at_the_daily_rate() {
        let now = Instant::now();
        let mut bucket = TokenBucket { tokens: BURST, at: now };
        let mut passed_after = |days: u64| {
            let then = now + Duration::from_secs(days * 86_400);
            std::iter::from_fn(|| bucket.has_token(then).then(|| bucket.tokens -= 1.0)).count()
        };
        assert_eq!([passed_after(0), passed_after(1), passed_after(9)], [400, 200, 400]);
    }

    #[tokio::test]
    async fn a_reception_that_the_disk_refuses_more_often_than_the_limit_is_still_taken() {
        let (_theirs, sender) = testing::archive();
        let mode = "bw8".parse().unwrap();
        let audio: Vec<f32> = Transmission::new(mode).audio(&test_card(mode, 1), 12e3).take(24_000).collect();
        hear(&sender, &decode(Input::Audio { rate_hz: 12e3 }, &audio), "2026-12-20T00:00:00Z").unwrap();
        let message = shared::message(&sender, &testing::list(&sender)[0], usize::MAX).unwrap().unwrap();

        let (directory, archive) = testing::archive();
        let mut inbox =
            Inbox::new(Settings { combine_with: vec!["attic".into()], ..settings(1883) }, combiner(&archive)).unwrap();
        let obstacle = directory.path().join(".sstvd");
        std::fs::write(&obstacle, "").unwrap();
        for _ in 0..=BURST as usize {
            assert!(inbox.take("attic".into(), message.clone()).await.is_err());
        }
        std::fs::remove_file(obstacle).unwrap();
        inbox.take("attic".into(), message).await.unwrap();
        assert_eq!(std::fs::read_dir(directory.path().join("stations/attic")).unwrap().count(), 1);
    }
}
