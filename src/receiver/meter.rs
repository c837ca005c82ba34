//! What the receiver hears at this moment.

/// How much there is to hear, from least to most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Activity {
    /// Noise, and birdies that have been learnt.
    #[default]
    Quiet,
    /// A carrier, or in audio any sound. It is known within 0.4 s.
    Carrier,
    /// Tones that sound like SSTV, which speech and packets do not. They are known within 1.1 s.
    Tones,
    /// A picture is in progress.
    Picture,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Meter {
    pub activity: Activity,
    /// The power in the channel, or in the audio.
    pub level_dbfs: Option<f32>,
    pub carrier_offset_hz: Option<f32>,
    pub cnr_db: Option<f32>,
}
