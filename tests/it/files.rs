//! `decode` on files as people bring them. The conversions are FFmpeg's, so that they are not our own.

use std::fs;

use serde_json::json;
use sstvd::simulate::{Link, psnr_db};
use sstvd_core::encoding::Encoding;

use crate::support::decode::{Decoded, Scratch};
use crate::support::pictures::{mode, psnr_of_file, read, test_card};
use crate::support::raw;

/// The shortest mode, since these tests are about the files.
const MODE: &str = "bw8";

pub fn with_recording() -> Scratch {
    let scratch = Scratch::new();
    scratch.simulate(&format!("--mode {MODE} --out sent.wav"));
    scratch
}

#[track_caller]
pub fn assert_is_the_card(scratch: &Scratch, decoded: &Decoded, what: &str) {
    assert_eq!((decoded.status, decoded.pictures.len()), (Some(0), 1), "{what}: {}", decoded.log);
    let psnr_db = psnr_of_file(scratch.png(decoded.only()), mode(MODE), &test_card(mode(MODE), 1));
    assert!(psnr_db > 22.0 && decoded.only()["complete"] == true, "{what}: {psnr_db:.1} dB");
}

#[test]
fn audio_is_read_in_every_common_form_whatever_its_name() {
    let scratch = with_recording();
    let forms = [
        ("u8.wav", "-c:a pcm_u8 -ar 8000"),
        ("s24.WAV", "-c:a pcm_s24le -ar 192000"),
        ("s32.wav", "-c:a pcm_s32le -ar 11025"),
        ("f32.wav", "-c:a pcm_f32le -ar 44100"),
        ("f64.wav", "-c:a pcm_f64le -ar 16000"),
        ("alaw.wav", "-c:a pcm_alaw -ar 8000"),
        ("mulaw.wav", "-c:a pcm_mulaw -ar 8000"),
        ("ms-adpcm.wav", "-c:a adpcm_ms -ar 44100"),
        ("ima-adpcm.wav", "-c:a adpcm_ima_wav -ar 44100 -ac 2"),
        ("rf64.wav", "-rf64 always"),
        ("right.wav", "-af pan=stereo|c0=0*c0|c1=c0"),
        ("opposed.wav", "-af pan=stereo|c0=c0|c1=-1*c0"),
        ("surround.wav", "-af pan=5.1|FC=c0"),
        ("a.mp3", "-b:a 128k"),
        ("untagged-mp3.wav", "-b:a 128k -f mp3 -id3v2_version 0 -write_xing 0"),
        ("flac-with-no-extension", "-f flac -af pan=stereo|c0=0*c0|c1=c0"),
        ("a.ogg", "-c:a libvorbis -q:a 6"),
        ("a.m4a", "-b:a 128k"),
        ("lossless.m4a", "-c:a alac"),
        ("a.aac", "-b:a 128k"),
        ("voice-note.opus", "-b:a 96k"),
        ("stereo.webm", "-c:a libopus -b:a 128k -ac 2"),
        ("vorbis.webm", "-c:a libvorbis -q:a 6"),
        ("a.aiff", ""),
        ("s24.aif", "-c:a pcm_s24be -ar 44100"),
        ("faster-than-a-sound-card.wav", "-ac 2 -ar 250000"),
    ];
    let outputs = forms.map(|(name, conversion)| format!("{conversion} {name}"));
    scratch.ffmpeg(&format!("-i sent.wav {}", outputs.join(" ")));
    for (name, _) in forms {
        let decoded = scratch.decode(&format!("--no-best --start 2026-10-01T00:00:00Z --out from-{name} {name}"));
        assert_is_the_card(&scratch, &decoded, name);
        assert_eq!(decoded.log, "", "{name}");
    }
}

#[test]
fn a_wav_or_an_aiff_whose_sizes_are_wrong_is_read_to_its_end() {
    let scratch = with_recording();
    scratch.ffmpeg("-i sent.wav sent.aiff -c:a adpcm_ima_wav adpcm.wav");
    let [little, big] = [u32::to_le_bytes, u32::to_be_bytes];
    for (name, chunk, bytes_of) in
        [("sent.wav", b"data", little), ("adpcm.wav", b"data", little), ("sent.aiff", b"SSND", big)]
    {
        let mut file = fs::read(scratch.path(name)).unwrap();
        let at = file.windows(4).position(|name| name == chunk).unwrap() + 4;
        let [form, samples] = [8, at + 4].map(|start| (file.len() - start) as u32);
        for sizes in [[0; 2], [4096; 2], [u32::MAX; 2], [form - 8, samples], [form, samples - 8]] {
            file[4..8].copy_from_slice(&bytes_of(sizes[0]));
            file[at..at + 4].copy_from_slice(&bytes_of(sizes[1]));
            fs::write(scratch.path("open"), &file).unwrap();
            let (what, out) = (format!("{name} {sizes:?}"), format!("{name}-{}-{}", sizes[0], sizes[1]));
            assert_is_the_card(&scratch, &scratch.decode(&format!("--no-best --out {out} open")), &what);
        }
    }
}

#[test]
fn of_several_tracks_the_one_with_a_picture_is_read() {
    let scratch = with_recording();
    for (name, other) in [("silent.mp4", "anullsrc=d=12"), ("louder.mkv", "anoisesrc=d=12:seed=1")] {
        scratch.ffmpeg(&format!("-f lavfi -i {other} -i sent.wav -map 0 -map 1 -c:a aac -b:a 128k {name}"));
        assert_is_the_card(&scratch, &scratch.decode(&format!("--no-best --out {name}.d {name}")), name);
    }
}

#[test]
fn a_recording_is_dated_as_its_writer_meant() {
    let scratch = with_recording();
    let (created, broadcast) = ("-metadata creation_time=2024-10-10T04:31:00Z", "-write_bext 1 -metadata");
    let field_recorder = format!("{broadcast} origination_date=2024-10-10 -metadata origination_time=07:31:00");
    for (name, conversion, start) in [
        ("memo.m4a", created, "2024-10-10T04:31:0"),
        ("memo.webm", created, "2024-10-10T04:31:0"),
        ("zoom.wav", &field_recorder, "2024-10-10T04:31:0"),
        ("2024-11-14_at_10.11.10_PM.m4a", created, "2024-11-14T19:11:1"),
        ("2024-10-10.m4a", created, "2024-10-10T04:31:0"),
        ("2024-10-11.m4a", created, "2024-10-11T09:00:0"),
    ] {
        scratch.ffmpeg(&format!("-i sent.wav {conversion} {name}"));
        let decoded = scratch.shell(&format!("TZ=MSK-3 sstvd decode --json --no-best --out {name}.d {name}"));
        assert!(decoded.only()["start"].as_str().unwrap().starts_with(start), "{name}: {}", decoded.only()["start"]);
        assert_eq!(decoded.log.contains("a guess"), name == "2024-10-11.m4a", "{name}: {}", decoded.log);
    }
}

#[test]
fn a_file_cut_short_gives_the_rows_that_it_has() {
    let scratch = with_recording();
    scratch.ffmpeg("-i sent.wav sent.flac sent.mp3 sent.ogg -movflags faststart sent.m4a");
    for name in ["sent.wav", "sent.flac", "sent.mp3", "sent.ogg", "sent.m4a"] {
        let bytes = fs::read(scratch.path(name)).unwrap();
        fs::write(scratch.path(name), &bytes[..(bytes.len() * 2 / 3) | 1]).unwrap();
        let decoded = scratch.decode(name);
        let rows = decoded.only()["rows_received"].as_u64().unwrap();
        assert!((90..200).contains(&rows), "{name}: {rows}");
        assert_eq!(decoded.only()["missing_rows"], json!([[rows, 239]]), "{name}");
    }
}

#[test]
fn damage_in_the_middle_leaves_the_later_rows_in_place() {
    let scratch = with_recording();
    scratch.ffmpeg("-i sent.wav sent.flac");
    let mut flac = fs::read(scratch.path("sent.flac")).unwrap();
    let middle = flac.len() / 2;
    flac[middle..middle + 8000].fill(0);
    fs::write(scratch.path("sent.flac"), flac).unwrap();
    let decoded = scratch.decode("sent.flac");
    assert!(decoded.log.contains("damaged"), "{}", decoded.log);
    let (saved, sent) = (read(scratch.png(decoded.only())), test_card(mode(MODE), 1));
    let last_third = 320 * 160 * 3;
    assert!(psnr_db(&saved.as_raw()[last_third..], &sent.as_raw()[last_third..]) > 22.0);
}

#[test]
fn standard_input_takes_headers_and_raw_samples() {
    let scratch = with_recording();
    scratch.ffmpeg("-i sent.wav sent.flac sent.mp3 sent.m4a sent.opus");
    for script in [
        "ffmpeg -v error -i sent.wav -f wav - | sstvd decode --json -",
        "ffmpeg -v error -i sent.wav -f aiff - | sstvd decode --json -",
        "cat sent.flac | sstvd decode --json -",
        "cat sent.opus | sstvd decode --json -",
        "ffmpeg -v error -i sent.wav -b:a 96k -f webm - | sstvd decode --json -",
        "cat sent.mp3 | sstvd decode --json -",
        "sstvd decode --json - < sent.m4a",
        "sstvd simulate --mode bw8 --format f32 --rate 8k --out - | sstvd decode --json --format f32 --rate 8k -",
    ] {
        assert_is_the_card(&scratch, &scratch.shell(script), script);
    }
    assert!(scratch.shell("cat sent.m4a | sstvd decode -").log.contains("name the file"));
}

#[test]
fn iq_is_tuned_and_timed_by_its_name_its_metadata_or_the_options() {
    let scratch = Scratch::new();
    let simulate =
        |out| scratch.simulate(&format!("--mode {MODE} --rate 96k --frequency 437.55M --center 437.53M {out}"));
    let meta = json!({
        "global": {"core:datatype": "ci16_le", "core:sample_rate": 96000, "core:version": "1.2.0"},
        "captures": [{"core:sample_start": 0, "core:frequency": 437_530_000, "core:datetime": "2024-11-14T13:11:10Z"}],
    });
    fs::write(scratch.path("pass.sigmf-meta"), meta.to_string()).unwrap();
    simulate("--format cs16 --out pass.sigmf-data");
    simulate("--format cf32 --out gqrx_20241114_131110_437530000_96000_fc.raw");
    simulate("--out pass.cu8");
    simulate("--out pass.cs8");
    simulate("--iq --out tuning-in-header.wav");
    let plain_wav = "-f s16le -ar 96000 -ac 2 -i pass.sigmf-data";
    scratch.ffmpeg(&format!("{plain_wav} plain.wav baseband_437530000Hz_14-11-10_14-11-2024.wav"));
    scratch.ffmpeg(&format!("{plain_wav} SDRSharp_20241114_131110Z_437530000Hz_IQ.wav"));
    for arguments in [
        "pass.sigmf-meta",
        "pass.sigmf-data",
        "gqrx_20241114_131110_437530000_96000_fc.raw",
        "baseband_437530000Hz_14-11-10_14-11-2024.wav",
        "SDRSharp_20241114_131110Z_437530000Hz_IQ.wav",
        "tuning-in-header.wav --start 2024-11-14T13:11:10Z",
        "plain.wav --iq --center 437530000 --start 2024-11-14T13:11:10Z",
        "pass.cu8 --rate 96000 --frequency 437550000 --center 437530000 --start 2024-11-14T13:11:10Z",
        "pass.cs8 --rate 96k --center 437.53M --demodulator discriminator --start 2024-11-14T13:11:10Z",
    ] {
        // An hour ahead of UTC, for SDR++'s local time.
        let decoded = scratch.shell(&format!("export TZ=CET-1; sstvd decode --json --no-best {arguments}"));
        assert_is_the_card(&scratch, &decoded, arguments);
        let picture = decoded.only();
        assert_eq!(picture["frequency_hz"], 437_550_000, "{arguments}");
        assert!(
            picture["start"].as_str().unwrap().starts_with("2024-11-14T13:11:13"),
            "{arguments}: {}",
            picture["start"]
        );
    }
}

#[test]
fn a_file_that_cannot_be_read_is_refused_with_its_mend() {
    let scratch = with_recording();
    scratch.ffmpeg("-i sent.wav -t 1 -ac 6 a.opus -t 1 a.caf -t 1 -c:a adpcm_yamaha adpcm.wav -t 1 -af volume=0 -ac 2 -ar 250000 fast.wav");
    for (name, content) in [
        ("empty.wav", ""),
        ("samples.bin", "\0\x01\x02\x03"),
        ("samples.cu8", "\0\x01\x02\x03"),
        ("alone.sigmf-data", "\0\x01\x02\x03"),
        ("broken.sigmf-meta", "{"),
        ("lone.sigmf-meta", r#"{"global": {"core:datatype": "cu8"}}"#),
        ("stub.wav", "RIFF\0\0\0\0WAVEfmt "),
    ] {
        fs::write(scratch.path(name), content).unwrap();
    }
    fs::create_dir(scratch.path("folder")).unwrap();
    for (arguments, mend) in [
        ("missing.wav", "No such file"),
        ("folder", "no recording in it"),
        ("empty.wav", "it is empty"),
        ("samples.bin", "give --format"),
        ("samples.cu8", "give --rate"),
        ("samples.cu8 --rate 250k --center 100M --frequency 145.8M", "give --frequency"),
        ("samples.cu8 --rate 250k --frequency 145.8", "the unit is hertz"),
        ("alone.sigmf-data", "alone.sigmf-meta"),
        ("broken.sigmf-meta", "line 1"),
        ("lone.sigmf-meta", "lone.sigmf-data"),
        ("stub.wav", "cut short"),
        ("a.opus", "more than two channels, which cannot be read; convert it"),
        ("a.caf", "Core Audio, which cannot be read; convert it"),
        ("adpcm.wav", "ffmpeg -i"),
        ("fast.wav", "give --iq for IQ"),
        ("sent.wav --iq", "leave --iq out"),
        ("sent.wav --channel 2", "no channel 2"),
        ("sent.wav --mode pd121", "sstvd modes"),
    ] {
        let decoded = scratch.decode(arguments);
        assert!(decoded.status == Some(2) && decoded.log.contains(mend), "{arguments}: {decoded:?}");
    }
    assert!(!scratch.path("pictures").exists());
}

#[test]
fn where_nothing_is_found_it_says_what_was_heard() {
    let scratch = with_recording();
    scratch.ffmpeg("-f lavfi -i anullsrc=r=8000 -t 8 silence.wav");
    scratch.ffmpeg("-f lavfi -i anoisesrc=r=8000:seed=1 -t 8 noise.wav");
    let hum_of_600_hz = (0..4 * 48_000).map(|n| (std::f32::consts::TAU * (n % 80) as f32 / 80.0).sin());
    let carrier = Link { pre_emphasis: false, ..Link::default() }.iq(hum_of_600_hz);
    fs::write(scratch.path("carrier.cf32"), raw(&carrier.values().to_end(), Encoding::F32, 1.0)).unwrap();
    scratch.ffmpeg("-f f32le -ar 48000 -ac 2 -i carrier.cf32 carrier.wav");
    scratch.ffmpeg("-i sent.wav -t 1 short.wav");
    scratch.simulate("--mode bw8 --iq --cnr -30 --out nothing.wav");
    for (arguments, heard) in [
        ("silence.wav", "8 s of silence"),
        ("noise.wav", "no SSTV tones"),
        ("short.wav", "lasts only 1.0 s"),
        ("carrier.wav", "give --iq"),
        ("carrier.wav --iq", "heard a carrier"),
        ("nothing.wav", "no modulated carrier"),
        ("sent.wav --no-header --mode pd120", "tones like SSTV"),
    ] {
        let decoded = scratch.decode(arguments);
        assert!(
            decoded.status == Some(1) && decoded.log.contains(heard),
            "{arguments}: {:?} {}",
            decoded.status,
            decoded.log
        );
    }
}
