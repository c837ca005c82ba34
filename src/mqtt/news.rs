//! One retained message for each new picture, which stays until its reader clears it.
//!
//! An event is lost if its reader is away, as Home Assistant is for some seconds after the broker returns. A retained
//! message waits, and clearing it is the receipt. So each picture is acted on once.

use std::time::{Duration, Instant};

/// Messages that nobody clears are cleared by the station, after this long or beyond this many.
const LIFETIME: Duration = Duration::from_secs(24 * 3600);
const MOST_MESSAGES: usize = 100;

/// The messages that have not been cleared, oldest first.
#[derive(Default)]
pub(super) struct News(Vec<RetainedMessage>);

struct RetainedMessage {
    topic: String,
    payload: Vec<u8>,
    since: Instant,
}

impl News {
    /// Takes note of a message that was sent or heard. An empty one clears its topic.
    pub fn note(&mut self, topic: &str, payload: &[u8], now: Instant) {
        if payload.is_empty() {
            self.0.retain(|item| item.topic != topic);
        } else if self.0.iter().all(|item| item.topic != topic) {
            self.0.push(RetainedMessage { topic: topic.to_owned(), payload: payload.to_owned(), since: now });
        }
    }

    /// A topic that is due to be cleared.
    pub fn stale(&self, now: Instant) -> Option<String> {
        let oldest = self.0.first()?;
        (self.0.len() > MOST_MESSAGES || now.duration_since(oldest.since) >= LIFETIME).then(|| oldest.topic.clone())
    }

    /// Each topic and its payload, to give again to a broker that has forgotten them.
    pub fn messages(&self) -> Vec<(String, Vec<u8>)> {
        self.0.iter().map(|item| (item.topic.clone(), item.payload.clone())).collect()
    }

    /// A broker that remembers knows best what was cleared while the station was away.
    pub fn keep_only(&mut self, is_retained: impl Fn(&str) -> bool) {
        self.0.retain(|item| is_retained(&item.topic));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_nobody_clears_goes_stale_by_age_or_by_number() {
        let (mut news, now) = (News::default(), Instant::now());
        (0..MOST_MESSAGES).for_each(|number| news.note(&number.to_string(), b"{}", now));
        news.note("0", b"", now);
        news.note("1", b"{}", now + LIFETIME / 2);
        assert_eq!((news.stale(now), news.stale(now + LIFETIME)), (None, Some("1".to_owned())));
        ["a", "b"].into_iter().for_each(|topic| news.note(topic, b"{}", now));
        assert_eq!(news.stale(now), Some("1".to_owned()));
    }
}
