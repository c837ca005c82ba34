//! What `decode` and `simulate` do with their options, their failures and their signals.

use std::fs;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use sstvd::simulate::test_card;

use crate::support::daemon::until;
use crate::support::decode::{Decoded, Scratch};
use crate::support::pictures::{mode, photograph, psnr_of_file, read};

#[test]
fn a_photograph_comes_back_through_noise_and_doppler_with_its_sidecar() {
    let scratch = Scratch::new();
    photograph("astronaut").save(scratch.path("sent.jpg")).unwrap();
    scratch.simulate("sent.jpg --mode robot36 --callsign <b>/#+ --iq --cnr 12 --doppler --out pass.wav");
    let decoded = scratch.decode("pass.wav --out archive --start 2026-12-20T01:37:02Z");
    let mut picture = decoded.only().clone();
    assert_eq!(picture["path"], "archive/2026-12-20/20261220T013705Z_robot36.png");
    assert_eq!((&picture["format"], &picture["callsign"]), (&1.into(), &"<B>/#+".into()));
    let carrier = |key| picture["carrier"][key].as_f64().unwrap();
    assert!(carrier("start_offset_hz") > 400.0 && carrier("end_offset_hz") < -400.0, "{}", picture["carrier"]);

    let png = scratch.png(&picture);
    let psnr_db = |path: &std::path::Path| psnr_of_file(path, mode("robot36"), &photograph("astronaut"));
    assert!(
        psnr_db(&png) > 21.0 && psnr_db(&png) > psnr_db(&png.with_extension("unfiltered.png")),
        "{}",
        psnr_db(&png)
    );
    assert!(fs::read(scratch.path("archive/latest.png")).unwrap() == fs::read(&png).unwrap());
    picture.as_object_mut().unwrap().remove("path");
    assert_eq!(serde_json::from_slice::<Value>(&fs::read(png.with_extension("json")).unwrap()).unwrap(), picture);
}

#[test]
fn the_decoders_options_reach_it() {
    let scratch = Scratch::new();
    scratch.simulate("--mode robot24 --rate 8k --snr 12 --out sent.wav");
    let (usual, plain) = (scratch.decode("sent.wav"), scratch.decode("sent.wav --no-denoise"));
    assert!(plain.only()["unfiltered"].is_null() && usual.only()["unfiltered"].is_string());
    assert!(read(scratch.png(plain.only())) == read(scratch.png(usual.only()).with_extension("unfiltered.png")));
    for (options, key, value) in [
        ("--levels full", "levels", "full"),
        ("--no-header", "found_by", "rhythm"),
        ("--no-header --mode robot24", "found_by", "hint"),
    ] {
        assert_ne!(usual.only()[key], value);
        assert_eq!(scratch.decode(&format!("sent.wav {options}")).only()[key], value);
    }
    scratch.simulate("--mode bw8 --iq --cnr 3 --out weak.wav");
    let snr_db = |options: &str| scratch.decode(&format!("weak.wav {options}")).only()["snr_db"].as_f64().unwrap();
    assert!(snr_db("") > snr_db("--demodulator discriminator") + 2.0);
}

#[test]
fn a_loss_is_listed_in_the_sidecar_and_explained_in_the_log() {
    let scratch = Scratch::new();
    scratch.simulate("--mode robot36 --rate 8k --snr 30 --out sent.s16");
    let mut bytes = fs::read(scratch.path("sent.s16")).unwrap();
    bytes.drain(2 * 8000 * 20..2 * (8000 * 21 + 500));
    fs::write(scratch.path("torn.s16"), bytes).unwrap();
    let decoded = scratch.decode("torn.s16 --rate 8k -vv");
    let (join, missing) = (&decoded.only()["joins"][0], &decoded.only()["missing_rows"][0]);
    assert_eq!((join["row"].as_u64(), &join["doubtful"]), (missing[1].as_u64().map(|last| last + 1), &false.into()));
    for decision in ["the pulses are gone", "found the picture's rhythm again", "after_jump=true"] {
        assert!(decoded.log.contains(decision), "{}", decoded.log);
    }
}

#[test]
fn one_bad_file_does_not_stop_the_rest() {
    let scratch = Scratch::new();
    scratch.simulate("--mode bw8 --rate 8k --out first.wav");
    scratch.simulate("--mode bw12 --rate 8k --out last.wav");
    let decoded = scratch.decode("first.wav missing.wav last.wav");
    assert_eq!(decoded.pictures.iter().map(|picture| &picture["mode"]).collect::<Vec<_>>(), ["bw8", "bw12"]);
    assert!(decoded.status == Some(2) && decoded.log.contains("missing.wav"), "{}", decoded.log);
}

#[test]
fn a_recording_with_no_time_is_taken_to_end_when_it_was_last_written() {
    let scratch = Scratch::new();
    scratch.simulate("--mode bw8 --rate 8k --out sent.wav");
    let one_day = SystemTime::UNIX_EPOCH + Duration::from_secs(86_400);
    fs::File::open(scratch.path("sent.wav")).unwrap().set_modified(one_day).unwrap();
    assert_eq!(scratch.decode("sent.wav").only()["path"], "pictures/1970-01-01/19700101T235951Z_bw8.png");
}

#[test]
fn a_kill_or_a_full_disk_in_the_middle_of_a_write_leaves_no_half_picture() {
    let scratch = Scratch::new();
    scratch.simulate("--mode bw8 --rate 8k --snr 20 --out sent.wav");
    let decode = "sstvd decode --json sent.wav --start 2026-12-20T00:00:00Z";
    // Past the limit on a file's size a process is killed, or, if it ignores that signal, its write fails.
    let killed = scratch.shell(&format!("ulimit -c 0; ulimit -f 8; {decode}"));
    assert!(killed.status != Some(0) && scratch.files("pictures/.sstvd/staging", "").len() == 1, "{}", killed.log);
    let full = scratch.shell(&format!("trap '' XFSZ; ulimit -f 8; {decode}"));
    assert!(full.status == Some(2) && full.log.contains("cannot write"), "{}", full.log);
    for directory in ["pictures/2026-12-20", "pictures/.sstvd/staging"] {
        assert_eq!(scratch.files(directory, ""), [] as [std::path::PathBuf; 0]);
    }
    assert!(psnr_of_file(scratch.png(scratch.shell(decode).only()), mode("bw8"), &test_card(mode("bw8"), 1)) > 20.0);
}

#[test]
fn ctrl_c_on_a_live_pipe_saves_the_picture_so_far() {
    let scratch = Scratch::new();
    scratch.simulate("--mode robot36 --out sent.s16");
    let samples = fs::read(scratch.path("sent.s16")).unwrap();
    let mut command = scratch.command("decode --json --format s16 --rate 48000 -");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut pipe = child.stdin.take().unwrap();
    // A pipe holds far less than this, so most has been decoded when the write returns.
    pipe.write_all(&samples[..samples.len() / 2]).unwrap();
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    while pipe.write_all(&[0; 4096]).is_ok() {}

    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.signal(), Some(2));
    let pictures = Decoded::from(output).pictures;
    let rows: Vec<_> = pictures.iter().map(|picture| picture["rows_received"].as_u64().unwrap()).collect();
    assert!(matches!(rows[..], [90..130]), "{rows:?}");
}

#[test]
fn a_terminal_gets_a_progress_bar() {
    let scratch = Scratch::new();
    scratch.simulate("--mode bw8 --out sent.wav");
    scratch.shell(r#"TERM=xterm script --quiet --command "stty cols 80; '$0' decode sent.wav" terminal > /dev/null"#);
    let shown = fs::read_to_string(scratch.path("terminal")).unwrap();
    assert!(shown.contains("sent.wav [") && shown.contains('%') && shown.contains("240 of 240 rows"), "{shown}");
}

#[test]
fn simulate_refuses_what_it_cannot_make_and_says_why() {
    let scratch = Scratch::new();
    for (arguments, mend) in [
        ("--out picture.png", "end its name in .wav"),
        ("missing.png --out a.wav", "missing.png"),
        ("--cnr 3 --out a.wav", "add --iq"),
        ("--snr 3 --out a.cu8", "give --cnr"),
        ("--center 146M --out a.cu8", "needs a --rate of"),
        ("--fade 60 --out a.cu8", "three positive numbers"),
        ("--callsign ~ --out a.wav", "FSK call sign"),
    ] {
        let refused = Decoded::from(scratch.command(&format!("simulate {arguments}")).output().unwrap());
        assert!(refused.status == Some(2) && refused.log.contains(mend), "{arguments}: {refused:?}");
    }
    assert!(scratch.files("", "").is_empty());
}

#[test]
fn simulate_adds_a_neighbour_sparks_and_a_crystal_error_and_decode_hears_through_them() {
    let scratch = Scratch::new();
    let link = "--mode bw8 --frequency 437.55M --rate 240k --cnr 12 --crystal-error 60";
    let crest_factor = |troubles: &str| {
        scratch.simulate(&format!("{link} {troubles} --out air.cf32").replace("  ", " "));
        let decoded = scratch.decode("air.cf32 --rate 240k --frequency 437.55M");
        let offset_hz = decoded.only()["carrier"]["start_offset_hz"].as_f64().unwrap();
        assert!(decoded.only()["complete"] == true && (offset_hz + 26_253.0).abs() < 1000.0, "{offset_hz}");
        let bytes = std::fs::read(scratch.path("air.cf32")).unwrap();
        let values: Vec<f32> = bytes.as_chunks().0.iter().map(|&four| f32::from_le_bytes(four).powi(2)).collect();
        let mean = |values: &[f32]| values.iter().sum::<f32>() / values.len() as f32;
        values.iter().copied().fold(0.0, f32::max) / mean(&values)
    };
    // A strong carrier steadies the envelope, and sparks do the opposite.
    let [plain, neighbour, sparks] = ["", "--neighbour=12500,20", "--sparks 20,0"].map(crest_factor);
    assert!(neighbour < plain / 2.0 && sparks > 2.0 * plain, "{plain} {neighbour} {sparks}");
}

#[test]
fn a_second_signal_does_not_wait_for_the_first_to_be_answered() {
    let scratch = Scratch::new();
    assert!(Command::new("mkfifo").arg(scratch.path("silent.wav")).status().unwrap().success());
    let mut decode = scratch.command("decode silent.wav").spawn().unwrap();
    let (pid, threads) = (Pid::from_child(&decode), format!("/proc/{}/task", decode.id()));
    let wait_for_thread = |name: &str| {
        let is_it = |task: fs::DirEntry| fs::read_to_string(task.path().join("comm")).is_ok_and(|it| it.trim() == name);
        until(name, || fs::read_dir(&threads).ok()?.flatten().any(is_it).then_some(()));
    };
    wait_for_thread("signals");
    kill_process(pid, Signal::INT).unwrap();
    wait_for_thread("deadline");
    kill_process(pid, Signal::TERM).unwrap();
    assert_eq!(decode.wait().unwrap().signal(), Some(Signal::TERM.as_raw()));
}

#[test]
fn decode_finds_a_cubesat_in_the_middle_of_a_recording_or_to_one_side() {
    for (frequency_hz, center_hz) in
        [(437_625_000, 437_625_000), (437_625_000, 437_590_000), (435_500_000, 435_500_000)]
    {
        let scratch = Scratch::new();
        let tuning = format!("--rate 240k --center {center_hz}");
        scratch.simulate(&format!("--mode bw8 --cnr 15 {tuning} --frequency {frequency_hz} --out pass.cu8"));
        assert_eq!(scratch.decode(&format!("pass.cu8 {tuning}")).only()["frequency_hz"], frequency_hz);
    }
}
