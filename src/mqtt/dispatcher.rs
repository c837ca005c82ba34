//! What is published when. The dispatcher outlives each connection, and remembers what the broker has had.

use std::time::{Duration, Instant};

use rumqttc::Publish;
use tokio::time::sleep;

use super::connection::Connection;
use super::discovery::DiscoveryMessage;
use super::error::Error;
use super::news::News;
use super::outbox::{Outbox, OwedPicture, Ticket};
use super::settings::Settings;
use super::size::{SizeLimit, shrink_to_fit};
use super::throttle::Throttle;
use super::topics::{OFFLINE, ONLINE, Topic};
use super::{inbox, payload};
use crate::archive::{self, Archive, PictureId, Sidecar, warn_of};
use crate::status::Board;

/// How often the status and the preview are looked at.
const TICK: Duration = Duration::from_secs(1);
/// The time kept back, when stopping, for saying `offline`.
const OFFLINE_TIME: Duration = Duration::from_millis(700);
/// What a packet takes beside its topic and payload.
const HEADER_BYTES: usize = 9;
/// The station's news messages are shorter than this, so a longer one is someone else's and is not tracked.
const MOST_NEWS_BYTES: usize = 1024;

pub(super) struct Dispatcher {
    settings: Settings,
    archive: Archive,
    board: Board,
    outbox: Outbox,
    discovery: Option<DiscoveryMessage>,
    limit: SizeLimit,
    /// Whether a connection has been lost on a large message since this was last asked.
    suspects_size: bool,
    news: News,
    /// The subscriptions that the broker has refused.
    refused: Vec<String>,
    /// The picture that is being sent.
    being_sent: Option<Ticket>,
    /// The last picture that was published. If the connection is lost while its reception is shared, only that is sent
    /// again.
    published: Option<Ticket>,
    throttle: Throttle,
}

impl Dispatcher {
    pub fn new(settings: Settings, has_passes: bool, archive: Archive, board: Board, outbox: Outbox) -> Self {
        let longest_topic = settings.topic(Topic::Availability);
        Self {
            discovery: DiscoveryMessage::new(&settings, has_passes),
            limit: SizeLimit::new(settings.max_packet_bytes.saturating_sub(HEADER_BYTES + longest_topic.len())),
            suspects_size: false,
            news: News::default(),
            refused: Vec::new(),
            being_sent: None,
            published: None,
            throttle: Throttle::default(),
            settings,
            archive,
            board,
            outbox,
        }
    }

    /// Whether the last connection may have ended because a message was too large. Asking clears the answer.
    pub fn take_size_suspicion(&mut self) -> bool {
        std::mem::take(&mut self.suspects_size)
    }

    /// The picture that was being sent when the connection ended, if there was one.
    pub fn take_interrupted(&mut self) -> Option<Ticket> {
        self.being_sent.take()
    }

    pub async fn send_offline(&mut self, connection: &mut Connection) -> Result<(), Error> {
        self.send(connection, Topic::Availability, OFFLINE.into()).await
    }

    /// Publishes on one connection until it fails. Returns `Ok` when it is time to stop.
    pub async fn serve(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let mut forgotten = self.begin_session(connection).await?;
        let mut unread = if forgotten { self.news.messages() } else { Vec::new() };
        loop {
            self.handle_incoming(connection).await?;
            let closing = self.outbox.backlog().closing;
            let out_of_time = closing.is_some_and(|deadline| Instant::now() + OFFLINE_TIME >= deadline);
            if let Some((ticket, owed)) = self.outbox.first().filter(|_| !out_of_time) {
                self.deliver(connection, ticket, &owed).await?;
                forgotten = false;
                continue;
            }
            if !out_of_time {
                if std::mem::take(&mut forgotten) {
                    self.restore_picture(connection).await?;
                }
                // The news is restored after the picture, because whoever reads it will then look at the picture.
                for (topic, payload) in std::mem::take(&mut unread) {
                    self.send_news(connection, &topic, payload).await?;
                }
                self.send_best_and_pass(connection).await?;
            }
            self.send_status(connection).await?;
            if closing.is_some() {
                return Ok(());
            }
            self.send_preview(connection).await?;
            tokio::select! {
                heard = connection.listen() => heard?,
                () = self.outbox.changed() => {}
                () = sleep(TICK) => {}
            }
        }
    }

    /// Deals with the messages that have come, and clears the news that has gone stale.
    async fn handle_incoming(&mut self, connection: &mut Connection) -> Result<(), Error> {
        while let Some(message) = connection.take_incoming() {
            self.note_news(&message);
            if self.discovery.as_ref().is_some_and(|discovery| discovery.is_asked_for_by(&message)) {
                self.send_online(connection).await?;
            }
        }
        while let Some(topic) = self.news.stale(Instant::now()) {
            self.send_news(connection, &topic, Vec::new()).await?;
        }
        Ok(())
    }

    /// Subscribes and goes online. Returns whether the broker has forgotten its retained messages.
    async fn begin_session(&mut self, connection: &mut Connection) -> Result<bool, Error> {
        let picture_topic = self.settings.topic(Topic::Picture);
        for topic in self.settings.subscriptions() {
            if !connection.subscribe(&topic).await? && !self.refused.contains(&topic) {
                tracing::warn!(
                    "the broker refuses a subscription to {topic}, so after a restart of it or of Home Assistant messages may be \
                     missing or come twice; its ACL should let this user read that topic"
                );
                self.refused.push(topic);
            }
        }
        self.send_online(connection).await?;
        // A broker that still has the last picture sends its sidecar. To send it again would look like a new one.
        let retained: Vec<Publish> = std::iter::from_fn(|| connection.take_incoming()).collect();
        let is_retained = |topic: &str| retained.iter().any(|message| message.topic == topic);
        let forgotten = !is_retained(&picture_topic);
        // Without its subscriptions the station cannot see news being cleared, so it must not send any again.
        let can_restore = forgotten && self.refused.is_empty();
        self.news.keep_only(|topic| can_restore || is_retained(topic));
        retained.iter().for_each(|message| self.note_news(message));
        self.outbox.backlog().best |= forgotten;
        Ok(forgotten)
    }

    fn note_news(&mut self, message: &Publish) {
        let is_news =
            message.topic.strip_prefix(&self.settings.topic(Topic::News)).is_some_and(|rest| rest.starts_with('/'));
        if is_news && message.payload.len() <= MOST_NEWS_BYTES {
            self.news.note(&message.topic, &message.payload, Instant::now());
        }
    }

    async fn send_news(&mut self, connection: &mut Connection, topic: &str, payload: Vec<u8>) -> Result<(), Error> {
        connection.publish(topic, true, payload.as_slice()).await?;
        self.news.note(topic, &payload, Instant::now());
        Ok(())
    }

    async fn send_online(&mut self, connection: &mut Connection) -> Result<(), Error> {
        if let Some(discovery) = &self.discovery {
            connection.publish(&discovery.topic, true, discovery.payload.as_str()).await?;
        }
        // The preview is not retained, so whoever has just arrived has none.
        self.throttle = Throttle::default();
        self.send_status(connection).await?;
        self.send(connection, Topic::Availability, ONLINE.into()).await
    }

    /// Publishes a picture and then its shared reception, and takes it out of the outbox.
    async fn deliver(&mut self, connection: &mut Connection, ticket: Ticket, owed: &OwedPicture) -> Result<(), Error> {
        self.being_sent = Some(ticket);
        let settled = self.published == Some(ticket) || self.send_new_picture(connection, owed).await?;
        self.published = settled.then_some(ticket);
        if let (OwedPicture::Stored(id), true) = (owed, settled && self.settings.share_receptions) {
            self.share(connection, id).await?;
        }
        self.being_sent = None;
        // A picture that was sent from memory may have reached the disk meanwhile.
        if let Some(OwedPicture::Stored(id)) = self.outbox.remove(ticket).filter(|_| settled) {
            warn_of(self.archive.settle(&id));
        }
        Ok(())
    }

    /// Returns whether the picture is owed no more. A picture that cannot be read now stays owed on the disk, for the next start.
    async fn send_new_picture(&mut self, connection: &mut Connection, owed: &OwedPicture) -> Result<bool, Error> {
        let (id, (png, sidecar)) = match owed {
            OwedPicture::Unsaved(picture) => (None, (**picture).clone()),
            OwedPicture::Stored(id) => match self.load(id) {
                Ok(loaded) => (Some(id), loaded),
                Err(error) => {
                    tracing::warn!("a picture is not published: {error}");
                    return Ok(error.is_not_found());
                }
            },
        };
        self.send_picture(connection, png, &sidecar).await?;
        let event = payload::picture_event(id, &sidecar);
        self.send(connection, Topic::Event, event.clone()).await?;
        let topic = format!("{}/{}", self.settings.topic(Topic::News), payload::news_name(id, &sidecar));
        self.send_news(connection, &topic, event).await?;
        Ok(true)
    }

    async fn share(&mut self, connection: &mut Connection, id: &PictureId) -> Result<(), Error> {
        let room = inbox::MOST_BYTES as usize - HEADER_BYTES - self.settings.topic(Topic::Reception).len();
        match warn_of(self.archive.message_to_share(id, self.limit.bytes(Instant::now()).min(room))).flatten() {
            Some(message) => self.send(connection, Topic::Reception, message).await,
            None => Ok(()),
        }
    }

    /// Sends the newest picture again, with no event, to a broker that has forgotten it.
    async fn restore_picture(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let newest = warn_of(self.archive.newest()).flatten();
        let Some((png, sidecar)) = newest.and_then(|id| warn_of(self.load(&id))) else { return Ok(()) };
        self.send_picture(connection, png, &sidecar).await
    }

    fn load(&self, id: &PictureId) -> Result<(Vec<u8>, Sidecar), archive::Error> {
        Ok((self.archive.png(id)?, self.archive.sidecar(id)?))
    }

    async fn send_picture(
        &mut self,
        connection: &mut Connection,
        png: Vec<u8>,
        sidecar: &Sidecar,
    ) -> Result<(), Error> {
        self.send_png(connection, Topic::Image, png).await?;
        self.send(connection, Topic::Picture, sidecar.to_json()).await
    }

    async fn send_best_and_pass(&mut self, connection: &mut Connection) -> Result<(), Error> {
        if std::mem::take(&mut self.outbox.backlog().best) {
            let newest = warn_of(self.archive.best_list()).and_then(|list| list.into_iter().next());
            if let Some(png) = newest.and_then(|id| warn_of(self.archive.best_png(&id))) {
                self.send_png(connection, Topic::Best, png).await.inspect_err(|_| self.outbox.owe_best())?;
            }
        }
        let Some(event) = self.outbox.backlog().pass_event.take() else { return Ok(()) };
        self.send(connection, Topic::Event, event.to_string().into()).await
    }

    async fn send_status(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let status = self.board.status();
        if self.throttle.is_status_due(&status) {
            self.send(connection, Topic::Status, serde_json::to_vec(&status).expect("the status is plain data"))
                .await?;
            self.throttle.status_sent(status);
        }
        Ok(())
    }

    async fn send_preview(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let Some(preview) = self.throttle.take_due_preview(&self.board) else { return Ok(()) };
        self.send(connection, Topic::Preview, payload::preview_jpeg(&preview)).await
    }

    async fn send_png(&mut self, connection: &mut Connection, topic: Topic, png: Vec<u8>) -> Result<(), Error> {
        let Some(png) = shrink_to_fit(png, self.limit.bytes(Instant::now())) else { return Ok(()) };
        self.send(connection, topic, png).await
    }

    async fn send(&mut self, connection: &mut Connection, topic: Topic, payload: Vec<u8>) -> Result<(), Error> {
        let bytes = payload.len();
        if bytes > self.limit.bytes(Instant::now()) {
            tracing::debug!("{bytes} bytes are too many for the broker, so {} is left out", topic.name());
            return Ok(());
        }
        let began = Instant::now();
        let sent = connection.publish(&self.settings.topic(topic), topic.is_retained(), payload).await;
        match sent {
            Ok(()) => self.limit.delivered(bytes),
            Err(_) => self.suspects_size |= self.limit.lost(bytes, began, Instant::now()),
        }
        sent
    }
}
