//! Keeps a connection to the broker for the [`Dispatcher`], reconnecting with exponential back-off.

use std::time::{Duration, Instant};

use rumqttc::{LastWill, MqttOptions, QoS};
use tokio::time::timeout;

use super::connection::{Connection, runtime};
use super::dispatcher::Dispatcher;
use super::error::Error;
use super::options::options;
use super::outbox::Outbox;
use super::settings::Settings;
use super::topics::{OFFLINE, Topic};
use crate::archive::Archive;
use crate::status::{Board, Health};
use crate::util::backoff::Backoff;
use crate::util::panics;

const BACKOFF: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(10));
/// A connection that ends sooner does not reset the back-off.
const STABLE_AFTER: Duration = Duration::from_secs(30);

pub(crate) struct Publisher {
    settings: Settings,
    board: Board,
    outbox: Outbox,
    dispatcher: Dispatcher,
    /// The wait before the next attempt to connect.
    backoff: Backoff,
}

impl Publisher {
    /// `has_passes` adds the entities that need a position.
    pub fn new(settings: Settings, has_passes: bool, archive: Archive, board: Board, outbox: Outbox) -> Self {
        board.update(|status| status.broker = Some(Health::failing("not connected yet")));
        let dispatcher = Dispatcher::new(settings.clone(), has_passes, archive, board.clone(), outbox.clone());
        Self { settings, board, outbox, dispatcher, backoff: BACKOFF }
    }

    /// Publishes until the outbox is closed.
    pub fn run(mut self) -> Result<(), Error> {
        let (runtime, mut last_problem) = (runtime()?, String::new());
        self.dispatcher.read_record();
        loop {
            let ended = panics::contain("publishing", || runtime.block_on(self.connect_and_serve(&mut last_problem)));
            let interrupted = self.dispatcher.take_interrupted();
            let problem = match ended {
                Some(Ok(())) => return Ok(()),
                Some(Err(problem)) => problem.to_string(),
                None => {
                    // The picture that caused the panic would cause it again. It stays owed on the disk, for the next start.
                    interrupted.and_then(|ticket| self.outbox.remove(ticket));
                    "publishing failed, which is a bug in sstvd".to_owned()
                }
            };
            // Once only: a broker that is away for a week must not wear the SD card with log lines.
            if problem != last_problem {
                tracing::warn!("{problem}");
                self.board.update(|status| status.broker = Some(Health::failing(&problem)));
                last_problem = problem;
            }
            if runtime.block_on(async { timeout(self.backoff.next_pause(), closed(&self.outbox)).await }).is_ok() {
                return Ok(());
            }
        }
    }

    async fn connect_and_serve(&mut self, last_problem: &mut String) -> Result<(), Error> {
        let mut connection = Connection::connect(&self.settings, station_options(&self.settings)?).await?;
        tracing::info!("connected to the broker at {}", self.settings.address());
        last_problem.clear();
        self.board.update(|status| status.broker = Some(Health::OK));
        let connected = Instant::now();
        let served = self.dispatcher.serve(&mut connection).await;
        // Finding the broker's size limit takes a few connections, and the other pictures are waiting.
        if self.dispatcher.take_size_suspicion() || connected.elapsed() >= STABLE_AFTER {
            self.backoff.reset();
        }
        served?;
        self.dispatcher.send_offline(&mut connection).await?;
        connection.disconnect().await;
        Ok(())
    }
}

fn station_options(settings: &Settings) -> Result<MqttOptions, Error> {
    let mut options = options(settings, settings.client_id())?;
    options.set_last_will(LastWill::new(settings.topic(Topic::Availability), OFFLINE, QoS::AtLeastOnce, true));
    Ok(options)
}

async fn closed(outbox: &Outbox) {
    while outbox.backlog().closing.is_none() {
        outbox.changed().await;
    }
}
