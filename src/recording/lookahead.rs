//! Reads ahead to tell two channels of audio from I and Q. Those samples are handed out afterwards, so none is lost.
//!
//! Radio noise and signals turn through every phase, so I and Q have equal power and no correlation. The channels of audio
//! are copies of each other, or one is silent. The measure of that is the circularity coefficient.

use num_complex::Complex64;

use super::error::Error;
use super::frames::Frames;

/// How many values are read ahead, not counting silence at the start.
const JUDGED_VALUES: usize = 1 << 16;
const SILENT_BLOCK_FRAMES: u64 = 4096;

#[derive(Default)]
pub(super) struct Lookahead {
    /// A closed squelch gives the same frame for a long time. It is counted, and not kept.
    silence: [f32; 2],
    silent_frames: u64,
    values: Vec<f32>,
    block: Vec<f32>,
    /// An error that was met while reading ahead. It is returned after the samples that came before it.
    error: Option<Error>,
}

impl Lookahead {
    /// `frames` has two channels.
    pub fn read(frames: &mut Frames) -> Self {
        let mut lookahead = Self::default();
        while lookahead.values.len() < JUDGED_VALUES {
            let mut block = match frames.read() {
                Ok(Some(block)) => block.as_chunks::<2>().0,
                ended => return Self { error: ended.err(), ..lookahead },
            };
            if lookahead.values.is_empty() {
                lookahead.silence =
                    block.first().filter(|_| lookahead.silent_frames == 0).map_or(lookahead.silence, |first| *first);
                let silent = block.iter().take_while(|frame| **frame == lookahead.silence).count();
                (lookahead.silent_frames, block) = (lookahead.silent_frames + silent as u64, &block[silent..]);
            }
            lookahead.values.extend(block.as_flattened());
        }
        lookahead
    }

    /// The circularity coefficient, `|E[z²]| / E[|z|²]`, which is near 0 for IQ and 1 for audio. It is taken of the
    /// differences between samples, which have no DC. `None` for silence.
    pub fn circularity(&self) -> Option<f64> {
        let frames = self.values.as_chunks::<2>().0;
        let steps = frames
            .windows(2)
            .map(|pair| Complex64::new((pair[1][0] - pair[0][0]).into(), (pair[1][1] - pair[0][1]).into()));
        let (squares, power) = steps
            .filter(|step| step.is_finite())
            .fold((Complex64::ZERO, 0.0), |sums, step| (sums.0 + step * step, sums.1 + step.norm_sqr()));
        (power > 0.0).then(|| squares.norm() / power)
    }

    pub fn is_empty(&self) -> bool {
        self.silent_frames == 0 && self.values.is_empty() && self.error.is_none()
    }

    pub fn next(&mut self) -> Result<&[f32], Error> {
        let silent = self.silent_frames.min(SILENT_BLOCK_FRAMES);
        self.silent_frames -= silent;
        self.block = if silent > 0 { self.silence.repeat(silent as usize) } else { std::mem::take(&mut self.values) };
        self.error.take_if(|_| self.block.is_empty()).map_or(Ok(&self.block), Err)
    }
}
