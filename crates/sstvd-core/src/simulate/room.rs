//! Audio that reaches a decoder through the air of a room.

use crate::sstv::RATE_HZ;

/// A phone beside a small loudspeaker: the sync tone is `softer_db` down, and the room echoes. The audio is at 12 kHz.
pub fn through_a_room(audio: &[f32], softer_db: f64, seed: u64) -> Vec<f32> {
    const REACH: i32 = 32;
    let low_pass = |tap: i32| {
        let x = f64::from(tap) * std::f64::consts::PI;
        let ideal = if tap == 0 { 2.0 * 1450.0 / RATE_HZ } else { (2.0 * 1450.0 / RATE_HZ * x).sin() / x };
        ideal * (0.5 + 0.5 * (x / f64::from(REACH)).cos())
    };
    let cut = 1.0 - 10_f64.powf(-softer_db / 20.0);
    let speaker =
        (-REACH..=REACH).map(|tap| ((tap + REACH) as usize, (f64::from(tap == 0) - cut * low_pass(tap)) as f32));
    let mut random = fastrand::Rng::with_seed(seed);
    let echoes = (0..24).map(|_| (random.usize(40..1500), if random.bool() { 0.035 } else { -0.035 }));
    let convolve = |input: &[f32], taps: Vec<(usize, f32)>| {
        let mut output = vec![0.0; input.len()];
        for (delay, gain) in taps {
            output[delay..].iter_mut().zip(input).for_each(|(out, sample)| *out += gain * sample);
        }
        output
    };
    convolve(&convolve(audio, speaker.collect()), echoes.chain([(0, 1.0)]).collect())
}
