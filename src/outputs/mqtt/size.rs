//! Keeping messages within what the broker takes.
//!
//! MQTT 3.1.1 has no way to ask. A broker just hangs up on a message that is too large, and would do so for ever.

use std::time::{Duration, Instant};

use image::ImageFormat;

use crate::archive::encode_png;

/// What a packet takes beside its topic and payload.
pub(super) const HEADER_BYTES: usize = 9;
/// The longest mode's shared reception, with room to spare.
pub(super) const MOST_RECEPTION_BYTES: u32 = 5_000_000;
/// Every broker takes this much, and all but the pictures fit in it.
const ALWAYS_FITS_BYTES: usize = 8 * 1024;
/// After this many hang-ups in a row on large messages, the limit is halved. Fewer may be due to a poor network.
const HANG_UPS_TO_INFER: u32 = 3;
/// A broker refuses a message as soon as it has read its size, so a later loss is put down to the network.
const PROMPT_REFUSAL: Duration = Duration::from_secs(10);
/// A limit that was only inferred must not outlast the fault that suggested it.
const INFERENCE_LIFETIME: Duration = Duration::from_secs(3600);

/// The size of the largest payload worth sending.
pub(super) struct SizeLimit {
    configured_bytes: usize,
    inferred: Option<(usize, Instant)>,
    hang_ups: u32,
    /// The size of the last payload that a connection was lost on.
    suspect_bytes: usize,
}

impl SizeLimit {
    pub fn new(configured_bytes: usize) -> Self {
        Self { configured_bytes, inferred: None, hang_ups: 0, suspect_bytes: 0 }
    }

    pub fn bytes(&mut self, now: Instant) -> usize {
        if self.inferred.take_if(|(_, since)| now.duration_since(*since) >= INFERENCE_LIFETIME).is_some() {
            self.hang_ups = 0;
        }
        self.inferred.map_or(self.configured_bytes, |(bytes, _)| bytes).max(ALWAYS_FITS_BYTES)
    }

    pub fn delivered(&mut self, bytes: usize) {
        if bytes >= self.suspect_bytes {
            self.hang_ups = 0;
        }
    }

    /// The connection ended while a payload was on its way. Returns whether its size may be why.
    pub fn lost(&mut self, bytes: usize, began: Instant, now: Instant) -> bool {
        if bytes <= ALWAYS_FITS_BYTES {
            return false;
        }
        self.suspect_bytes = bytes;
        self.hang_ups += 1;
        if self.hang_ups >= HANG_UPS_TO_INFER {
            self.inferred = Some((bytes / 2, now));
            if now.duration_since(began) < PROMPT_REFUSAL {
                tracing::warn!(
                    "the broker keeps hanging up on a message of {bytes} bytes; raise its max_packet_size, or set \
                     mqtt.max_packet_bytes to match"
                );
            } else {
                tracing::warn!(
                    "the link to the broker is too slow or unsteady for {bytes} bytes, so smaller pictures are sent"
                );
            }
        }
        true
    }
}

/// Halves a PNG's width and height until it fits. `None` if it is no PNG.
pub(super) fn shrink_to_fit(mut png: Vec<u8>, limit_bytes: usize) -> Option<Vec<u8>> {
    if png.len() <= limit_bytes {
        return Some(png);
    }
    let mut picture = image::load_from_memory_with_format(&png, ImageFormat::Png).ok()?.into_rgb8();
    while png.len() > limit_bytes {
        picture = image::imageops::thumbnail(&picture, picture.width().div_ceil(2), picture.height().div_ceil(2));
        png = encode_png(picture.width() as usize, picture.height() as usize, &picture, &[]);
    }
    tracing::warn!(
        "a picture is too large for the broker, so it is published at {}x{}",
        picture.width(),
        picture.height()
    );
    Some(png)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_hang_ups_in_a_row_lower_the_limit_and_only_for_an_hour() {
        let (mut limit, now) = (SizeLimit::new(2_000_000), Instant::now());
        for _ in 0..10 {
            assert!(limit.lost(600_000, now, now) && limit.lost(600_000, now, now) && !limit.lost(500, now, now));
            limit.delivered(600_000);
        }
        assert_eq!(limit.bytes(now), 2_000_000);

        for _ in 0..HANG_UPS_TO_INFER {
            limit.delivered(500);
            limit.lost(600_000, now, now);
        }
        assert_eq!(limit.bytes(now), 300_000);
        limit.lost(9_000, now, now);
        assert_eq!(limit.bytes(now), ALWAYS_FITS_BYTES);
        assert_eq!(limit.bytes(now + INFERENCE_LIFETIME), 2_000_000);
    }

    #[test]
    fn even_noise_shrinks_to_the_lowest_limit() {
        let mut rgb = vec![0; 800 * 616 * 3];
        fastrand::Rng::with_seed(1).fill(&mut rgb);
        let png = encode_png(800, 616, &rgb, &[]);
        assert_eq!(shrink_to_fit(png.clone(), png.len()).unwrap(), png);

        let small = shrink_to_fit(png, ALWAYS_FITS_BYTES).unwrap();
        assert!(small.len() <= ALWAYS_FITS_BYTES && image::load_from_memory(&small).unwrap().width() >= 50);
        assert_eq!(shrink_to_fit(rgb, ALWAYS_FITS_BYTES), None);
    }
}
