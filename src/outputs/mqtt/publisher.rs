//! Keeps a connection to the broker for the [`Dispatcher`], reconnecting with exponential back-off.

use std::time::{Duration, Instant};

use rumqttc::{LastWill, MqttOptions, QoS};
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::connection::Connection;
use super::dispatcher::Dispatcher;
use super::error::Error;
use super::options::options;
use super::settings::Settings;
use super::topics::{OFFLINE, Topic};
use crate::archive::Archive;
use crate::outputs::feed::{Feed, Output, OutputEvent};
use crate::outputs::notification::Notification;
use crate::status::{Health, Monitor};
use crate::util::backoff::Backoff;

const BACKOFF: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(10));
/// A connection that ends sooner does not reset the back-off.
const STABLE_AFTER: Duration = Duration::from_secs(30);

pub(crate) struct Publisher {
    settings: Settings,
    dispatcher: Dispatcher,
    backoff: Backoff,
}

impl Output for Publisher {
    const NAME: &'static str = "broker";

    fn initial_health() -> Option<Health> {
        Some(Health::failing("not connected yet"))
    }

    fn takes(notification: &Notification) -> bool {
        !matches!(notification, Notification::Compared(_))
    }

    async fn run(mut self, mut feed: Feed) {
        self.dispatcher.recall(feed.recall().await);
        while let Err(problem) = self.connect_and_serve(&mut feed).await {
            feed.report(OutputEvent::Health(Health::failing(problem.to_string())));
            if feed.unless_closed(sleep(self.backoff.next_pause())).await.is_none() {
                return;
            }
        }
    }
}

impl Publisher {
    /// `has_passes` adds the entities that need a position.
    pub fn new(settings: Settings, has_passes: bool, archive: Archive, monitor: Monitor) -> Self {
        Self { dispatcher: Dispatcher::new(settings.clone(), has_passes, archive, monitor), settings, backoff: BACKOFF }
    }

    async fn connect_and_serve(&mut self, feed: &mut Feed) -> Result<(), Error> {
        let settings = self.settings.clone();
        let options = spawn_blocking(move || station_options(&settings)).await??;
        let mut connection = Connection::connect(&self.settings, options).await?;
        tracing::info!("connected to the broker at {}", self.settings.address());
        feed.report(OutputEvent::Health(Health::OK));
        // The first status that is sent should not say that there is no broker.
        feed.status.wait_until(|it| it.status.output(Self::NAME) == Some(&Health::OK)).await;
        let connected = Instant::now();
        let served = self.dispatcher.serve(&mut connection, feed).await;
        // Finding the broker's size limit takes a few connections, and the other pictures are waiting.
        if self.dispatcher.take_size_suspicion() || connected.elapsed() >= STABLE_AFTER {
            self.backoff.reset();
        }
        served?;
        connection.disconnect().await;
        Ok(())
    }
}

/// It reads the files of the password and the certificates.
fn station_options(settings: &Settings) -> Result<MqttOptions, Error> {
    let mut options = options(settings, settings.client_id())?;
    options.set_last_will(LastWill::new(settings.topic(Topic::Availability), OFFLINE, QoS::AtLeastOnce, true));
    Ok(options)
}
