//! `decode` on what SDR programs write, and on recordings that are not what they say.

use std::fs;

use crate::files::{assert_is_the_card, with_recording};
use crate::support::decode::Scratch;

const RATE_HZ: u32 = 96_000;
const CENTER_HZ: u32 = 145_775_000;
/// 2024-11-14T13:11:10Z.
const START_SECONDS: u64 = 1_731_589_870;

/// A picture as 16-bit IQ, which begins 3 s in.
fn iq(scratch: &Scratch) -> Vec<u8> {
    scratch.simulate(&format!("--mode bw8 --rate {RATE_HZ} --center {CENTER_HZ} --cnr 30 --out iq.cs16"));
    fs::read(scratch.path("iq.cs16")).unwrap()
}

fn wav(rate_hz: u32, auxi: &[u8], pairs: &[u8]) -> Vec<u8> {
    let chunk = |name: &[u8], body: &[u8]| [name, &(body.len() as u32).to_le_bytes(), body].concat();
    let format = [&[1, 0, 2, 0], &rate_hz.to_le_bytes()[..], &(4 * rate_hz).to_le_bytes(), &[4, 0, 16, 0]].concat();
    let auxi = if auxi.is_empty() { Vec::new() } else { chunk(b"auxi", auxi) };
    chunk(b"RIFF", &[b"WAVE".to_vec(), chunk(b"fmt ", &format), auxi, chunk(b"data", pairs)].concat())
}

/// A KiwiSDR puts a time stamp before each block.
fn kiwi(pairs: &[u8]) -> Vec<u8> {
    let block =
        |block: &[u8]| [b"kiwi\x0A\0\0\0", &[0; 10][..], b"data", &(block.len() as u32).to_le_bytes(), block].concat();
    let mut file = wav(RATE_HZ, &[], &[]);
    file.splice(file.len() - 8.., pairs.chunks(2048).flat_map(block));
    let size = file.len() as u32 - 8;
    file[4..8].copy_from_slice(&size.to_le_bytes());
    file
}

/// SDRangel puts local time here.
fn auxi(center_hz: u32) -> Vec<u8> {
    [&[2024_u16, 11, 4, 14, 8, 11, 10, 0].map(u16::to_le_bytes).concat()[..], &[0; 16], &center_hz.to_le_bytes()]
        .concat()
}

fn sdriq(start: u64, bits: u32, samples: &[u8]) -> Vec<u8> {
    let center = u64::from(CENTER_HZ).to_le_bytes();
    let header = [&RATE_HZ.to_le_bytes()[..], &center, &start.to_le_bytes(), &bits.to_le_bytes(), &[0; 4]].concat();
    [&header[..], &crc32fast::hash(&header).to_le_bytes(), samples].concat()
}

#[test]
fn each_recorders_file_is_read_with_no_options_and_dated_right_west_of_greenwich() {
    let scratch = with_recording();
    let iq = iq(&scratch);
    let values = || iq.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair));
    let mono = fs::read(scratch.path("sent.wav")).unwrap().split_off(44);
    let squelched_stereo: Vec<u8> =
        [vec![0; 4 * 48_000], mono.chunks(2).flat_map(|it| it.repeat(2)).collect()].concat();
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let xml = utf16(format!(
        r#"<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="{CENTER_HZ}" UTCSeconds="{START_SECONDS}"/>"#
    ));
    let sigmf = format!(
        r#"{}{{"global": {{"core:datatype": "ci16_le", "core:sample_rate": 96e3, "core:dataset": "iq.cs16", "core:num_channels": 1.0}},
        "captures": [{{"core:sample_start": 0.0, "core:frequency": {CENTER_HZ}, "core:datetime": "2024-11-14T13:11:10Z"}}]}}"#,
        '\u{FEFF}'
    );
    let satdump = |extension| format!("2024-11-14_13-11-10_{RATE_HZ}SPS_{CENTER_HZ}Hz.{extension}");
    for (name, bytes) in [
        ("iq_2024-11-14T13_11_10_123.wav".to_owned(), wav(RATE_HZ, &auxi(CENTER_HZ), &iq)),
        ("rec_2024-11-14T13_11_10_123.wav".to_owned(), wav(48_000, &auxi(0), &squelched_stereo)),
        ("satnogs_1234567_2024-11-14T13-11-10.wav".to_owned(), wav(48_000, &[], &squelched_stereo)),
        (satdump("wav"), wav(RATE_HZ, &[], &iq)),
        (satdump("s16"), iq.clone()),
        (satdump("f32"), values().flat_map(|value| f32::from(value).to_le_bytes()).collect()),
        ("console.wav".to_owned(), wav(RATE_HZ, &xml, &iq)),
        (format!("20241114T131110Z_{CENTER_HZ}_iq.wav"), kiwi(&iq)),
        ("old.sdriq".to_owned(), sdriq(START_SECONDS, 16, &iq)),
        (
            "new.sdriq".to_owned(),
            sdriq(
                1000 * START_SECONDS,
                24,
                &values().flat_map(|it| (256 * i32::from(it)).to_le_bytes()).collect::<Vec<_>>(),
            ),
        ),
        ("marked.sigmf-meta".to_owned(), sigmf.clone().into_bytes()),
        ("wide.sigmf-meta".to_owned(), utf16(sigmf)),
    ] {
        fs::write(scratch.path(&name), bytes).unwrap();
        let decoded = scratch.shell(&format!("export TZ=EST5; sstvd decode --json --no-best --out from-{name} {name}"));
        assert_is_the_card(&scratch, &decoded, &name);
        assert!(
            decoded.only()["start"].as_str().unwrap().starts_with("2024-11-14T13:11:1") && decoded.log.is_empty(),
            "{name}: {decoded:?}"
        );
    }
}

#[test]
fn files_are_one_recording_if_they_follow_on_in_time_and_settings() {
    let (scratch, mut random) = (Scratch::new(), fastrand::Rng::with_seed(1));
    let iq = iq(&scratch);
    let mut decode = |gap_seconds: usize, center_hz: u32| {
        let cut = random.usize(5 * RATE_HZ as usize..9 * RATE_HZ as usize);
        let second = 10 + cut / RATE_HZ as usize + gap_seconds;
        let names =
            [(10, CENTER_HZ), (second, center_hz)].map(|(at, hz)| format!("SDRSharp_20241114_1311{at}Z_{hz}Hz_IQ.wav"));
        let parts = <[_; 2]>::from(iq.split_at(4 * cut));
        names
            .iter()
            .zip(parts)
            .for_each(|(name, part)| fs::write(scratch.path(name), wav(RATE_HZ, &[], part)).unwrap());
        scratch.decode(&format!("--no-best {}", names.join(" ")))
    };
    for _ in 0..4 {
        let decoded = decode(0, CENTER_HZ);
        assert_is_the_card(&scratch, &decoded, "a rollover");
        assert!(decoded.only()["recording"].as_str().unwrap().contains("131110Z"));
    }
    assert_eq!([decode(20, CENTER_HZ), decode(0, CENTER_HZ + 1000)].map(|decoded| decoded.pictures.len()), [2, 2]);
}

#[test]
fn a_mislabelled_file_is_decoded_and_a_pipe_is_told_the_option_that_mends_it() {
    let scratch = with_recording();
    let swapped: Vec<u8> = iq(&scratch).as_chunks().0.iter().flat_map(|&[a, b, c, d]| [c, d, a, b]).collect();
    fs::write(scratch.path("swapped.wav"), wav(RATE_HZ, &auxi(CENTER_HZ), &swapped)).unwrap();
    scratch.simulate("--mode bw8 --cnr 30 --center 145.807M --out aside.cs16");
    fs::write(scratch.path("unlabelled.wav"), wav(48_000, &[], &fs::read(scratch.path("aside.cs16")).unwrap()))
        .unwrap();
    scratch.ffmpeg("-i sent.wav -af aresample=44100,asetrate=48000 fast.wav -af asetrate=44100 slow.wav");
    for (name, option) in [
        ("swapped.wav", "--swap-iq"),
        ("unlabelled.wav", "--iq"),
        ("fast.wav", "--true-rate 44100"),
        ("slow.wav", "--true-rate 48000"),
    ] {
        let decoded = scratch.decode(&format!("--no-best {name}"));
        assert_is_the_card(&scratch, &decoded, name);
        assert!(decoded.log.contains(&format!("read with {option}")), "{}", decoded.log);
        let piped = |option: &str| scratch.shell(&format!("cat {name} | sstvd decode --json --no-best {option} -"));
        assert!(piped("").log.contains(&format!("give {option}")), "{:?}", piped(""));
        assert_is_the_card(&scratch, &piped(option), option);
    }
}

#[test]
fn a_mode_at_the_wrong_speed_is_not_saved_as_another_and_a_mistuned_one_is_still_saved() {
    let scratch = Scratch::new();
    scratch.simulate("--mode martin1 --rate 12k --snr 20 --out sent.wav");
    scratch.ffmpeg("-i sent.wav -af aresample=11025,asetrate=12000 fast.wav -af asetrate=11025 slow.wav");
    scratch.ffmpeg("-i sent.wav -ss 3 -af afreqshift=106 mistuned.wav");
    for (name, found_by) in [("fast.wav", "header"), ("slow.wav", "header"), ("mistuned.wav", "rhythm")] {
        let decoded = scratch.decode(&format!("--no-best {name}"));
        assert!(decoded.only()["mode"] == "martin1" && decoded.only()["found_by"] == found_by, "{name}");
    }
}

#[test]
fn iq_that_is_read_as_audio_gives_no_picture_and_the_format_that_mends_it() {
    let scratch = Scratch::new();
    for (format, cnr_db) in [("s16", 8), ("f32", 20)] {
        scratch.simulate(&format!("--mode robot36 --cnr {cnr_db} --center 145.801M --format c{format} --out pass.raw"));
        let decoded = scratch.decode(&format!("pass.raw --format {format} --rate 48k"));
        assert!(decoded.status == Some(1) && decoded.log.contains(&format!("c{format} in place of")), "{decoded:?}");
    }
}

#[test]
fn escape_codes_in_a_name_are_printed_as_text() {
    let (scratch, name) = (with_recording(), "a\u{1b}[2J\u{9b}\rb");
    scratch.ffmpeg("-i sent.wav -t 1 short.wav");
    fs::rename(scratch.path("short.wav"), scratch.path(&format!("{name}.short"))).unwrap();
    fs::rename(scratch.path("sent.wav"), scratch.path(name)).unwrap();
    for options in ["", "--json "] {
        let names = ["", ".short", ".missing"].map(|end| format!("{name}{end}"));
        let output = scratch
            .command(&format!("decode -v {options}--out"))
            .arg(format!("{name}.out"))
            .args(names)
            .output()
            .unwrap();
        for printed in [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap()) {
            assert!(
                printed.contains("a\\u001b[2J\\u009b") && !printed.contains(['\u{1b}', '\u{9b}', '\r']),
                "{printed:?}"
            );
        }
    }
}
