//! Keeps the retained messages in step with the archive, as its files come and go.

use std::time::{Duration, Instant};

use super::Dispatcher;
use crate::archive::{Archive, PictureId, index};
use crate::outputs::feed::Feed;
use crate::outputs::mqtt::connection::Connection;
use crate::outputs::mqtt::error::Error;
use crate::outputs::mqtt::record::{ChannelRecord, PictureKey};
use crate::outputs::mqtt::topics::Topic;
use crate::status::Health;

/// The wait after a retained picture could not be read.
const SYNC_RETRY_INTERVAL: Duration = Duration::from_secs(5);

impl Dispatcher {
    /// Has the broker retain the archive's latest pictures and composite, with no event, and the news that it has lost.
    pub(super) async fn sync_retained(&mut self, connection: &mut Connection, feed: &Feed) -> Result<(), Error> {
        let (status, is_surveyed, composite) =
            feed.status.read(|it| (it.status.clone(), it.is_surveyed, it.composite.clone()));
        // A picture that is still to be published would look like a new one twice.
        if !is_surveyed || status.counters.unpublished_pictures > 0 || Instant::now() < self.sync_at {
            return Ok(());
        }
        // While the disk fails, the broker's picture may be newer than any that the archive can show.
        let is_disk_behind = status.disk != Health::OK || status.counters.unsaved_pictures > 0;
        let latest = status.last_picture.as_ref().map(|it| PictureKey { start: it.start, mode: it.mode.clone() });
        if self.retained_picture != latest && !(is_disk_behind && self.retained_picture.is_some()) {
            self.sync_retained_picture(connection, status.last_picture.and_then(|it| PictureId::from_path(&it.file)))
                .await?;
        }
        if !is_disk_behind && self.channels_synced_with != Some(status.counters.archived_pictures) {
            self.channels_synced_with = Some(status.counters.archived_pictures);
            for (channel, record) in self.record.channels.clone() {
                self.sync_channel(connection, channel, record).await?;
            }
        }
        // The news comes after the picture, because whoever reads it will then look at the picture.
        while let Some((topic, payload)) = self.record.news.to_restore() {
            self.send_news(connection, &topic, &payload).await?;
        }
        // Nothing small shows which composite the broker has, so that is sent on each connection.
        if self.sent_composite.as_ref() != Some(&composite) {
            self.sync_retained_composite(connection, composite).await?;
        }
        Ok(())
    }

    async fn sync_retained_picture(
        &mut self,
        connection: &mut Connection,
        latest: Option<PictureId>,
    ) -> Result<(), Error> {
        let Some(id) = latest else {
            self.send(connection, Topic::Image, Vec::new()).await?;
            self.send(connection, Topic::Picture, Vec::new()).await?;
            (self.retained_picture, self.record.picture) = (None, None);
            return Ok(());
        };
        match self.load(id).await {
            Ok((png, sidecar)) => self.send_picture(connection, png, &sidecar).await?,
            Err(_) => self.sync_at = Instant::now() + SYNC_RETRY_INTERVAL,
        }
        Ok(())
    }

    async fn sync_channel(
        &mut self,
        connection: &mut Connection,
        channel: String,
        record: ChannelRecord,
    ) -> Result<(), Error> {
        let (name, ChannelRecord { saved_last, retained }) = (channel.clone(), record.clone());
        let find = move |archive: &Archive| {
            let mut ids = [saved_last].into_iter().chain(index::newest_on(archive, Some(&name), 1)?);
            Ok(ids.find_map(|id| match retained.as_ref() == Some(&id) {
                // The broker has it already, so it is not read.
                true => (archive.has_png(&id) && archive.sidecar(&id).is_ok()).then(|| (Vec::new(), Vec::new(), id)),
                false => Some((archive.png(&id).ok()?, archive.sidecar(&id).ok()?.to_json(), id)),
            }))
        };
        let Ok(due) = self.read(find).await else {
            (self.channels_synced_with, self.sync_at) = (None, Instant::now() + SYNC_RETRY_INTERVAL);
            return Ok(());
        };
        let (png, sidecar, retained) = due.map(|(png, sidecar, id)| (png, sidecar, Some(id))).unwrap_or_default();
        if retained != record.retained {
            self.send_on_channel(connection, &channel, png, sidecar).await?;
            self.record.channels.insert(channel, ChannelRecord { retained, ..record });
        }
        Ok(())
    }

    async fn sync_retained_composite(
        &mut self,
        connection: &mut Connection,
        composite: Option<(PictureId, i64)>,
    ) -> Result<(), Error> {
        if let Some((id, _)) = composite.clone() {
            let Ok(png) = self.read(move |archive| archive.composite_png(&id)).await else {
                self.sync_at = Instant::now() + SYNC_RETRY_INTERVAL;
                return Ok(());
            };
            self.record.has_sent_best = true;
            self.send_png(connection, &self.settings.topic(Topic::Best), png).await?;
        } else if self.record.has_sent_best {
            self.send(connection, Topic::Best, Vec::new()).await?;
        }
        self.sent_composite = Some(composite);
        Ok(())
    }
}
