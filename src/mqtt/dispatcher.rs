//! What is published when. The dispatcher outlives each connection, and remembers what the broker has had.

use std::time::{Duration, Instant, SystemTime};

use rumqttc::Publish;
use tokio::time::sleep;

use super::connection::Connection;
use super::discovery::DiscoveryMessage;
use super::error::Error;
use super::outbox::{Outbox, OwedPicture, Ticket};
use super::record::{PictureKey, Record};
use super::settings::Settings;
use super::size::{SizeLimit, shrink_to_fit};
use super::throttle::Throttle;
use super::topics::{OFFLINE, ONLINE, Topic};
use super::{inbox, payload};
use crate::archive::{self, Archive, Latest, PictureId, Sidecar, warn_of};
use crate::status::{Board, Health};

/// How often the status and the preview are looked at.
const TICK: Duration = Duration::from_secs(1);
/// The time kept back, when stopping, for saying `offline`.
const OFFLINE_TIME: Duration = Duration::from_millis(700);
/// What a packet takes beside its topic and payload.
const HEADER_BYTES: usize = 9;
/// The station's news messages are shorter than this, so a longer one is someone else's and is not tracked.
const MOST_NEWS_BYTES: usize = 2048;

pub(super) struct Dispatcher {
    settings: Settings,
    archive: Archive,
    board: Board,
    outbox: Outbox,
    discovery: Option<DiscoveryMessage>,
    limit: SizeLimit,
    /// Whether a connection has been lost on a large message since this was last asked.
    suspects_size: bool,
    record: Record,
    /// The picture that the broker retains, as far as this connection has shown.
    retained_picture: Option<PictureKey>,
    /// The combined picture that this connection has sent, with the time of its last change. `Some(None)` is a clearing.
    sent_best: Option<Option<(PictureId, Option<SystemTime>)>>,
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
            record: Record::default(),
            retained_picture: None,
            sent_best: None,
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

    /// Reads what the last run left on the broker. It is apart from `new`, so that a disk that hangs holds up only MQTT.
    pub fn read_record(&mut self) {
        self.record = Record::read(&self.archive, self.settings.topic(Topic::Picture));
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
        self.begin_session(connection).await?;
        loop {
            self.handle_incoming(connection).await?;
            let closing = self.outbox.backlog().closing;
            let out_of_time = closing.is_some_and(|deadline| Instant::now() + OFFLINE_TIME >= deadline);
            if let Some((ticket, owed)) = self.outbox.first().filter(|_| !out_of_time) {
                self.deliver(connection, ticket, &owed).await?;
                continue;
            }
            if !out_of_time {
                self.mend_picture(connection).await?;
                // The news is restored after the picture, because whoever reads it will then look at the picture.
                while let Some((topic, payload)) = self.record.news.to_restore() {
                    self.send_news(connection, &topic, &payload).await?;
                }
                self.mend_best(connection).await?;
                self.send_highlights(connection).await?;
                self.send_pass_event(connection).await?;
            }
            self.save_record();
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
            if let Some((topic, payload)) = self.as_news(&message) {
                self.record.news.note(topic, payload, Instant::now());
            }
            if self.discovery.as_ref().is_some_and(|discovery| discovery.is_asked_for_by(&message)) {
                self.send_online(connection).await?;
            }
        }
        while let Some(topic) = self.record.news.to_clear(Instant::now()) {
            self.send_news(connection, &topic, "").await?;
        }
        Ok(())
    }

    /// Subscribes, goes online, and learns what the broker retains.
    async fn begin_session(&mut self, connection: &mut Connection) -> Result<(), Error> {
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
        let retained: Vec<Publish> = std::iter::from_fn(|| connection.take_incoming()).collect();
        let sidecar = retained.iter().rfind(|message| message.topic == self.settings.topic(Topic::Picture));
        let picture = sidecar.and_then(|message| PictureKey::in_json(&message.payload));
        // A broker that has gone back in time has lost the news of every picture after its own. Without its
        // subscriptions the station cannot see news being cleared, so it must not send any again.
        let can_restore = picture != self.record.picture && self.refused.is_empty();
        let start = |key: Option<&PictureKey>| key.map(|key| key.start);
        let was_lost = |event: &str| {
            can_restore && start(PictureKey::in_json(event.as_bytes()).as_ref()) > start(picture.as_ref())
        };
        let news: Vec<_> = retained.iter().filter_map(|message| self.as_news(message)).collect();
        let (receipts, unread): (Vec<_>, Vec<_>) = news.into_iter().partition(|(_, payload)| payload.is_empty());
        self.record.news.compare_with(&unread, was_lost, Instant::now());
        receipts.into_iter().for_each(|(topic, _)| self.record.news.note(topic, "", Instant::now()));
        (self.retained_picture, self.sent_best) = (picture, None);
        self.outbox.check_picture();
        self.outbox.check_best();
        self.outbox.check_highlights();
        Ok(())
    }

    /// The topic and the payload of a message that is news, or that clears some.
    fn as_news<'a>(&self, message: &'a Publish) -> Option<(&'a str, &'a str)> {
        let parent = message.topic.rsplit_once('/')?.0;
        let is_news = [Topic::News, Topic::Highlights].into_iter().any(|topic| parent == self.settings.topic(topic));
        let is_short = message.topic.len() + message.payload.len() <= MOST_NEWS_BYTES;
        (is_news && is_short).then_some((&message.topic, str::from_utf8(&message.payload).ok()?))
    }

    async fn send_news(&mut self, connection: &mut Connection, topic: &str, payload: &str) -> Result<(), Error> {
        connection.publish(topic, true, payload).await?;
        self.record.news.note(topic, payload, Instant::now());
        Ok(())
    }

    fn save_record(&mut self) {
        // A disk that hangs must not hold up the pictures that are published from memory.
        if self.board.status().disk == Health::OK {
            self.record.save_if_changed(&self.archive);
        }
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
        self.save_record();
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
                    return Ok(error.is_not_found() || error.is_malformed());
                }
            },
        };
        self.send_picture(connection, png, &sidecar).await?;
        let event = payload::picture_event(id, &sidecar);
        self.send(connection, Topic::Event, event.clone().into()).await?;
        let topic = format!("{}/{}", self.settings.topic(Topic::News), payload::news_name(id, &sidecar));
        self.send_news(connection, &topic, &event).await?;
        Ok(true)
    }

    async fn share(&mut self, connection: &mut Connection, id: &PictureId) -> Result<(), Error> {
        let room = inbox::MOST_BYTES as usize - HEADER_BYTES - self.settings.topic(Topic::Reception).len();
        match warn_of(self.archive.message_to_share(id, self.limit.bytes(Instant::now()).min(room))).flatten() {
            Some(message) => self.send(connection, Topic::Reception, message).await,
            None => Ok(()),
        }
    }

    /// Has the broker retain the archive's latest picture, with no event, or none if there is none.
    async fn mend_picture(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let status = self.board.status();
        // While the disk fails, the broker's picture may be newer than any that the archive can show.
        let is_disk_behind = status.disk != Health::OK || status.counters.unsaved_pictures > 0;
        if is_disk_behind && self.retained_picture.is_some()
            || !std::mem::take(&mut self.outbox.backlog().check_picture)
        {
            return Ok(());
        }
        match warn_of(self.archive.latest()) {
            // To send the same one again would look like a new one, and one that is owed is about to be sent.
            Some(Some(Latest { id, sidecar, png }))
                if self.retained_picture != Some(PictureKey::of(&sidecar))
                    && !self.archive.owed().is_ok_and(|owed| owed.contains(&id)) =>
            {
                self.send_picture(connection, png, &sidecar).await?;
            }
            Some(None) if self.retained_picture.is_some() => {
                self.send(connection, Topic::Image, Vec::new()).await?;
                self.send(connection, Topic::Picture, Vec::new()).await?;
                (self.retained_picture, self.record.picture) = (None, None);
            }
            _ => {}
        }
        Ok(())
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
        self.send(connection, Topic::Picture, sidecar.to_json()).await?;
        self.retained_picture = Some(PictureKey::of(sidecar));
        self.record.picture.clone_from(&self.retained_picture);
        Ok(())
    }

    /// Has the broker retain the combined picture that changed last. Nothing small shows which one it has, so that is sent
    /// on each connection.
    async fn mend_best(&mut self, connection: &mut Connection) -> Result<(), Error> {
        if !std::mem::take(&mut self.outbox.backlog().check_best) {
            return Ok(());
        }
        let Some(sums) = warn_of(self.archive.best_list()) else { return Ok(()) };
        let best = sums.into_iter().next().map(|id| (id.clone(), self.archive.best_improved(&id)));
        if self.sent_best.as_ref() == Some(&best) {
            return Ok(());
        }
        if let Some((id, _)) = &best {
            let Some(png) = warn_of(self.archive.best_png(id)) else { return Ok(()) };
            self.record.has_sent_best = true;
            self.send_png(connection, Topic::Best, png).await?;
        } else if self.record.has_sent_best {
            self.send(connection, Topic::Best, Vec::new()).await?;
        }
        self.sent_best = Some(best);
        Ok(())
    }

    async fn send_highlights(&mut self, connection: &mut Connection) -> Result<(), Error> {
        // A disk that hangs must not hold up the pictures that are published from memory.
        if self.board.status().disk != Health::OK || !std::mem::take(&mut self.outbox.backlog().check_highlights) {
            return Ok(());
        }
        for name in warn_of(self.archive.owed_highlights()).unwrap_or_default() {
            if let Some(event) = warn_of(self.archive.owed_highlight(&name)) {
                let event = payload::with_url(event.into(), "file", &self.settings).to_string();
                self.send(connection, Topic::Event, event.clone().into()).await?;
                self.send_highlight(connection, &name, &event).await?;
            }
            warn_of(self.archive.settle_highlight(&name));
        }
        Ok(())
    }

    async fn send_highlight(&mut self, connection: &mut Connection, name: &str, event: &str) -> Result<(), Error> {
        self.send_news(connection, &format!("{}/{name}", self.settings.topic(Topic::Highlights)), event).await
    }

    async fn send_pass_event(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let Some(event) = self.outbox.backlog().pass_events.first().cloned() else { return Ok(()) };
        self.send(connection, Topic::Event, event.to_string().into()).await?;
        if let Some((name, highlight)) = payload::pass_highlight(&event, &self.settings) {
            self.send_highlight(connection, &name, &highlight.to_string()).await?;
        }
        self.outbox.backlog().pass_events.retain(|owed| *owed != event);
        Ok(())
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
