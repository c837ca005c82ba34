//! The modes, family by family. Times are in milliseconds and follow MMSSTV, the most used sender.

use std::sync::LazyLock;

use super::{Colour, Header, Mode, Segment, Tone, ToneRange};

const LUMA: usize = 0;
const BLUE_DIFFERENCE: usize = 1;
const RED_DIFFERENCE: usize = 2;
const RED: usize = 0;
const GREEN: usize = 1;
const BLUE: usize = 2;

/// Where two modes have the same line, the one with more lines comes first: it is the one to assume
/// when there is no header.
#[rustfmt::skip]
pub(super) static MODES: LazyLock<Vec<Mode>> = LazyLock::new(|| {
    use Header::{ExtendedVis, NarrowFsk, Vis};
    let vis = Header::vis;
    let avt_90 = Header::Avt { vis: 0x44, countdown_bits: 0b101 };
    let (wide, narrow) = (ToneRange::WIDE, ToneRange::NARROW);
    [
    //   slug         name              header             width height lines  line
        ("pd50",      "PD50",           vis(0x5D),         320,  256,   128,   pd(91.52)),
        ("pd90",      "PD90",           vis(0x63),         320,  256,   128,   pd(170.24)),
        ("pd120",     "PD120",          vis(0x5F),         640,  496,   248,   pd(121.6)),
        ("pd160",     "PD160",          vis(0x62),         512,  400,   200,   pd(195.584)),
        ("pd180",     "PD180",          vis(0x60),         640,  496,   248,   pd(183.04)),
        ("pd240",     "PD240",          vis(0x61),         640,  496,   248,   pd(244.48)),
        ("pd290",     "PD290",          vis(0x5E),         800,  616,   308,   pd(228.8)),
        ("robot24",   "Robot 24",       vis(0x04),         320,  240,   120,   robot([6.0, 2.0, 92.0, 3.0, 1.0])),
        ("robot36",   "Robot 36",       vis(0x08),         320,  240,   240,   robot_36()),
        ("robot72",   "Robot 72",       vis(0x0C),         320,  240,   240,   robot([9.0, 3.0, 138.0, 4.5, 1.5])),
        ("bw8",       "Robot B/W 8",    vis(0x02),         320,  240,   120,   grey(6.0, Some(2.0), 58.897_09)),
        ("bw24",      "Robot B/W 24",   vis(0x0A),         320,  240,   240,   grey(7.0, None, 93.0)),
        ("bw12",      "Robot B/W 12",   Vis(0x86),         320,  240,   120,   grey(6.0, Some(2.0), 92.0)),
        ("martin1",   "Martin 1",       vis(0x2C),         320,  256,   256,   martin(146.432)),
        ("martin2",   "Martin 2",       vis(0x28),         320,  256,   256,   martin(73.216)),
        ("martin3",   "Martin 3",       vis(0x24),         320,  256,   128,   martin(146.432)),
        ("martin4",   "Martin 4",       vis(0x20),         320,  256,   128,   martin(73.216)),
        ("scottie1",  "Scottie 1",      vis(0x3C),         320,  256,   256,   scottie(138.24)),
        ("scottie2",  "Scottie 2",      vis(0x38),         320,  256,   256,   scottie(88.064)),
        ("scottie3",  "Scottie 3",      vis(0x34),         320,  256,   128,   scottie(138.24)),
        ("scottie4",  "Scottie 4",      vis(0x30),         320,  256,   128,   scottie(88.064)),
        ("scottiedx", "Scottie DX",     vis(0x4C),         320,  256,   256,   scottie(345.6)),
        ("sc260",     "Wraase SC2-60",  vis(0x3B),         320,  256,   256,   gapless(wide, 5.5006, 78.128)),
        ("sc2120",    "Wraase SC2-120", vis(0x3F),         320,  256,   256,   gapless(wide, 5.522_48, 156.5)),
        ("sc2180",    "Wraase SC2-180", vis(0x37),         320,  256,   256,   gapless(wide, 5.5437, 235.0)),
        ("p3",        "Pasokon P3",     vis(0x71),         640,  496,   496,   pasokon(5.208, 1.042, 133.333)),
        ("p5",        "Pasokon P5",     vis(0x72),         640,  496,   496,   pasokon(7.813, 1.562_375, 200.0)),
        ("p7",        "Pasokon P7",     vis(0x73),         640,  496,   496,   pasokon(10.417, 2.083, 266.667)),
        ("avt90",     "AVT 90",         avt_90,            320,  240,   240,   avt(125.0)),
        ("mp73",      "MP73",           ExtendedVis(0x25), 320,  256,   128,   mp(wide, 140.0)),
        ("mp115",     "MP115",          ExtendedVis(0x29), 320,  256,   128,   mp(wide, 223.0)),
        ("mp140",     "MP140",          ExtendedVis(0x2A), 320,  256,   128,   mp(wide, 270.0)),
        ("mp175",     "MP175",          ExtendedVis(0x2C), 320,  256,   128,   mp(wide, 340.0)),
        ("mr73",      "MR73",           ExtendedVis(0x45), 320,  256,   256,   mr(138.0)),
        ("mr90",      "MR90",           ExtendedVis(0x46), 320,  256,   256,   mr(171.0)),
        ("mr115",     "MR115",          ExtendedVis(0x49), 320,  256,   256,   mr(220.0)),
        ("mr140",     "MR140",          ExtendedVis(0x4A), 320,  256,   256,   mr(269.0)),
        ("mr175",     "MR175",          ExtendedVis(0x4C), 320,  256,   256,   mr(337.0)),
        ("ml180",     "ML180",          ExtendedVis(0x85), 640,  496,   496,   mr(176.5)),
        ("ml240",     "ML240",          ExtendedVis(0x86), 640,  496,   496,   mr(236.5)),
        ("ml280",     "ML280",          ExtendedVis(0x89), 640,  496,   496,   mr(277.5)),
        ("ml320",     "ML320",          ExtendedVis(0x8A), 640,  496,   496,   mr(317.5)),
        ("mn73",      "MP73-N",         NarrowFsk(0x02),   320,  256,   128,   mp(narrow, 140.0)),
        ("mn110",     "MP110-N",        NarrowFsk(0x04),   320,  256,   128,   mp(narrow, 212.0)),
        ("mn140",     "MP140-N",        NarrowFsk(0x05),   320,  256,   128,   mp(narrow, 270.0)),
        ("mc110",     "MC110-N",        NarrowFsk(0x14),   320,  256,   256,   gapless(narrow, 8.0, 140.0)),
        ("mc140",     "MC140-N",        NarrowFsk(0x15),   320,  256,   256,   gapless(narrow, 8.0, 180.0)),
        ("mc180",     "MC180-N",        NarrowFsk(0x16),   320,  256,   256,   gapless(narrow, 8.0, 232.0)),
    ]
    .into_iter()
    .map(|(slug, name, header, width, height, lines, Family { band, colour, lead_in, layouts })| {
        Mode { slug, name, width, height, header, band, colour, lines, lead_in, layouts }
    })
    .collect()
});

impl Mode {
    /// PD120, which the ISS sends on 145.800 MHz.
    pub const PD120: &'static Self = &Self {
        slug: "pd120",
        name: "PD120",
        header: Header::vis(0x5F),
        width: 640,
        height: 496,
        lines: 248,
        band: ToneRange::WIDE,
        colour: Colour::YCbCr,
        lead_in: None,
        layouts: &[&pd_layout(121.6)],
    };

    /// PD180, which the ISS sent in its earlier events.
    pub const PD180: &'static Self = &Self {
        slug: "pd180",
        name: "PD180",
        header: Header::vis(0x60),
        layouts: &[&pd_layout(183.04)],
        ..*Self::PD120
    };

    /// Robot 36, which the ISS sends on 437.550 MHz.
    pub const ROBOT36: &'static Self = &Self {
        slug: "robot36",
        name: "Robot 36",
        header: Header::vis(0x08),
        width: 320,
        height: 240,
        lines: 240,
        layouts: &[ROBOT_36_LAYOUTS[0].as_flattened(), ROBOT_36_LAYOUTS[1].as_flattened()],
        ..*Self::PD120
    };
}

/// Each mode that has two layouts, with them in the other order.
pub(super) static SWAPPED: LazyLock<Vec<Mode>> = LazyLock::new(|| {
    let swapped =
        |mode: &Mode| Mode { layouts: mode.layouts.iter().rev().copied().collect::<Vec<_>>().leak(), ..*mode };
    MODES.iter().filter(|mode| mode.layouts.len() == 2).map(swapped).collect()
});

/// What the modes of a family have in common.
struct Family {
    band: ToneRange,
    colour: Colour,
    lead_in: Option<Tone>,
    layouts: &'static [&'static [Segment]],
}

/// The table is made once, and lasts as long as the program.
fn line(colour: Colour, layout: &[Segment]) -> Family {
    Family { band: ToneRange::WIDE, colour, lead_in: None, layouts: vec![&*layout.to_vec().leak()].leak() }
}

const fn sync(ms: f64) -> Segment {
    Segment::Sync { ms }
}

const fn tone(hz: f64, ms: f64) -> Segment {
    Segment::Steady(Tone { hz, ms })
}

const fn black(ms: f64) -> Segment {
    tone(ToneRange::WIDE.black_hz, ms)
}

const fn scan(plane: usize, ms: f64) -> Segment {
    Segment::Scan { plane, ms }
}

/// Two rows of luma round the chroma that they share.
const fn row_pair(band: ToneRange, sync_ms: f64, porch_ms: f64, ms: f64) -> [Segment; 6] {
    let porch = tone(band.black_hz, porch_ms);
    [sync(sync_ms), porch, scan(LUMA, ms), scan(RED_DIFFERENCE, ms), scan(BLUE_DIFFERENCE, ms), scan(LUMA, ms)]
}

const fn pd_layout(ms: f64) -> [Segment; 6] {
    row_pair(ToneRange::WIDE, 20.0, 2.08, ms)
}

fn pd(ms: f64) -> Family {
    line(Colour::YCbCr, &pd_layout(ms))
}

fn mp(band: ToneRange, ms: f64) -> Family {
    Family { band, ..line(Colour::YCbCr, &row_pair(band, 9.0, 1.0, ms)) }
}

/// A Robot line's luma, and its two chroma scans, each behind a separator that names it.
const fn robot_parts([sync_ms, porch_ms, luma_ms, separator_ms, pause_ms]: [f64; 5]) -> [[Segment; 3]; 3] {
    let pause = tone(1900.0, pause_ms);
    [
        [sync(sync_ms), black(porch_ms), scan(LUMA, luma_ms)],
        [tone(1500.0, separator_ms), pause, scan(RED_DIFFERENCE, luma_ms / 2.0)],
        [tone(2300.0, separator_ms), pause, scan(BLUE_DIFFERENCE, luma_ms / 2.0)],
    ]
}

const ROBOT_36_LAYOUTS: [[[Segment; 3]; 2]; 2] = {
    let [luma, red, blue] = robot_parts([9.0, 3.0, 88.0, 4.5, 1.5]);
    [[luma, red], [luma, blue]]
};

fn robot(times_ms: [f64; 5]) -> Family {
    line(Colour::YCbCr, &robot_parts(times_ms).concat())
}

fn robot_36() -> Family {
    Family { layouts: Mode::ROBOT36.layouts, ..line(Colour::YCbCr, &[]) }
}

fn grey(sync_ms: f64, porch_ms: Option<f64>, ms: f64) -> Family {
    let layout = [Some(sync(sync_ms)), porch_ms.map(black), Some(scan(LUMA, ms))];
    line(Colour::Grey, &layout.into_iter().flatten().collect::<Vec<_>>())
}

/// Three colours with a gap on each side of each.
fn gapped([first, second, third]: [usize; 3], sync_ms: f64, gap_ms: f64, ms: f64) -> Family {
    let gap = black(gap_ms);
    line(Colour::Rgb, &[sync(sync_ms), gap, scan(first, ms), gap, scan(second, ms), gap, scan(third, ms), gap])
}

fn martin(ms: f64) -> Family {
    gapped([GREEN, BLUE, RED], 4.862, 0.572, ms)
}

fn pasokon(sync_ms: f64, gap_ms: f64, ms: f64) -> Family {
    gapped([RED, GREEN, BLUE], sync_ms, gap_ms, ms)
}

/// Three colours back to back: Wraase SC2 and MC-N.
fn gapless(band: ToneRange, sync_ms: f64, ms: f64) -> Family {
    let layout = [sync(sync_ms), tone(band.black_hz, 0.5), scan(RED, ms), scan(GREEN, ms), scan(BLUE, ms)];
    Family { band, ..line(Colour::Rgb, &layout) }
}

fn scottie(ms: f64) -> Family {
    let gap = black(1.5);
    let layout = [gap, scan(GREEN, ms), gap, scan(BLUE, ms), sync(9.0), gap, scan(RED, ms)];
    Family { lead_in: Some(Tone { hz: ToneRange::WIDE.sync_hz, ms: 9.0 }), ..line(Colour::Rgb, &layout) }
}

fn avt(ms: f64) -> Family {
    line(Colour::Rgb, &[scan(RED, ms), scan(GREEN, ms), scan(BLUE, ms)])
}

/// MR and ML.
fn mr(ms: f64) -> Family {
    let hold = Segment::Hold { ms: 0.1 };
    let (red, blue) = (scan(RED_DIFFERENCE, ms / 2.0), scan(BLUE_DIFFERENCE, ms / 2.0));
    line(Colour::YCbCr, &[sync(9.0), black(1.0), scan(LUMA, ms), hold, red, hold, blue, hold])
}
