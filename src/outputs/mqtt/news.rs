//! One retained message for each new picture and each highlight, which stays until its reader clears it.
//!
//! An event is lost if its reader is away, as Home Assistant is for some seconds after the broker returns. A retained
//! message waits, and clearing it is the receipt. So each picture is acted on once.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

/// Messages that nobody clears are cleared by the station, after this long or beyond this many. As many cleared ones are
/// remembered.
const LIFETIME: Duration = Duration::from_secs(24 * 3600);
const MOST_MESSAGES: usize = 200;

/// What each topic of news should hold, oldest first.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct News(Vec<Item>);

#[derive(Serialize, Deserialize)]
struct Item {
    topic: String,
    /// Empty once it has been cleared.
    payload: String,
    #[serde(skip, default = "Instant::now")]
    since: Instant,
    /// Whether the broker is known to hold something else.
    #[serde(skip)]
    is_pending: bool,
}

impl News {
    /// Takes note of what the broker now holds. An empty payload clears its topic.
    pub fn note(&mut self, topic: &str, payload: &str, now: Instant) {
        match self.0.iter_mut().find(|item| item.topic == topic) {
            Some(item) => (item.payload, item.is_pending) = (payload.to_owned(), false),
            None if payload.is_empty() => {}
            None => self.0.push(Item { topic: topic.into(), payload: payload.into(), since: now, is_pending: false }),
        }
        if self.0.iter().filter(|item| item.payload.is_empty()).count() > MOST_MESSAGES
            && let Some(oldest) = self.0.iter().position(|item| item.payload.is_empty())
        {
            self.0.remove(oldest);
        }
    }

    /// Compares with the topics and payloads that a broker has on a new connection. Unread news that it lacks was either
    /// cleared while the station was away, or lost by the broker: `was_lost` tells which from its payload.
    pub fn compare_with(&mut self, retained: &[(&str, &str)], was_lost: impl Fn(&str) -> bool, now: Instant) {
        for item in &mut self.0 {
            let is_retained = retained.iter().any(|(topic, _)| *topic == item.topic);
            if !is_retained && !item.is_pending && !was_lost(&item.payload) {
                item.payload.clear();
            }
            item.is_pending = is_retained == item.payload.is_empty();
        }
        for (topic, payload) in retained {
            if self.0.iter().all(|item| item.topic != *topic) {
                self.note(topic, payload, now);
            }
        }
    }

    /// A topic that is due to be cleared: it has gone stale, or has come back after it was read.
    pub fn to_clear(&self, now: Instant) -> Option<String> {
        let mut unread = self.0.iter().filter(|item| !item.payload.is_empty());
        let oldest = unread.next();
        let is_stale = |oldest: &&Item| unread.count() >= MOST_MESSAGES || now.duration_since(oldest.since) >= LIFETIME;
        let revived = self.0.iter().find(|item| item.is_pending && item.payload.is_empty());
        revived.or(oldest.filter(is_stale)).map(|item| item.topic.clone())
    }

    /// A topic and its payload that the broker has lost. It stays due until it is noted as sent.
    pub fn to_restore(&self) -> Option<(String, String)> {
        let item = self.0.iter().find(|item| item.is_pending && !item.payload.is_empty())?;
        Some((item.topic.clone(), item.payload.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_nobody_clears_goes_stale_by_age_or_by_number() {
        let (mut news, now) = (News::default(), Instant::now());
        (0..MOST_MESSAGES).for_each(|number| news.note(&number.to_string(), "{}", now));
        news.note("0", "", now);
        news.note("1", "{}", now + LIFETIME / 2);
        assert_eq!((news.to_clear(now), news.to_clear(now + LIFETIME)), (None, Some("1".to_owned())));
        ["a", "b"].into_iter().for_each(|topic| news.note(topic, "{}", now));
        assert_eq!(news.to_clear(now), Some("1".to_owned()));
        (0..1000).for_each(|number| ["{}", ""].into_iter().for_each(|it| news.note(&number.to_string(), it, now)));
        assert_eq!(news.0.len(), MOST_MESSAGES + 2);
    }

    #[test]
    fn lost_news_stays_due_over_a_second_connection_and_read_news_stays_cleared() {
        let (mut news, now) = (News::default(), Instant::now());
        for (topic, payload) in [("read", "old"), ("read", ""), ("read while away", "old"), ("lost", "new")] {
            news.note(topic, payload, now);
        }
        news.compare_with(&[("read", "old")], |payload| payload == "new", now);
        news.compare_with(&[("read", "old")], |_| false, now);
        assert_eq!((news.to_clear(now), news.to_restore()), (Some("read".into()), Some(("lost".into(), "new".into()))));
        news.note("read", "", now);
        news.note("lost", "new", now);
        assert_eq!((news.to_clear(now), news.to_restore()), (None, None));
    }
}
