//! The C library, from C under AddressSanitizer and its leak checker, and from Python as the manual has it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use sstvd::Mode;
use sstvd::simulate::{as_sent, psnr_db, test_card};

use crate::support::decode::Scratch;
use crate::support::pictures::mode;

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

/// The directory that holds `libsstvd.so`. `scripts/test` builds it beforehand, in the same way.
static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(
        "rustc --locked --package sstvd --lib --crate-type cdylib --no-default-features --features capi".split(' '),
    );
    // What cargo sets for a test would pass for a change, and rebuild the dependencies.
    for (name, _) in
        std::env::vars().filter(|(name, _)| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_"))
    {
        cargo.env_remove(name);
    }
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let built = cargo.arg("--target-dir").arg(target).current_dir(PROJECT).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    target.join("debug")
});

#[track_caller]
fn run(scratch: &Scratch, script: &str) -> String {
    let mut shell = Command::new("sh");
    shell.args(["-ec", script]).current_dir(scratch.path("")).env("PROJECT", PROJECT).env("LD_LIBRARY_PATH", &*LIBRARY);
    let output = shell.env("ASAN_OPTIONS", "detect_leaks=1").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn run_c(scratch: &Scratch, source: &str, input: &str) -> String {
    let flags =
        r#"-std=c99 -pedantic -Wall -Wextra -Werror -fsanitize=address -I"$PROJECT/assets" -L"$LD_LIBRARY_PATH""#;
    run(scratch, &format!(r#"cc {flags} "$PROJECT/{source}" -lsstvd -o program; ./program <{input}"#))
}

#[track_caller]
fn assert_is_the_card(ppm: &Path) {
    let (ppm, sent) = (fs::read(ppm).unwrap(), as_sent(mode("robot36"), &test_card(mode("robot36"), 1)));
    assert!(psnr_db(ppm.strip_prefix(b"P6\n320 240\n255\n").unwrap(), &sent) > 28.0);
}

#[test]
fn the_c_example_saves_a_picture_and_leaks_nothing() {
    let scratch = Scratch::new();
    scratch.simulate("--mode robot36 --out pass.s16");
    let printed = run_c(&scratch, "examples/raw_audio.c", "pass.s16");
    assert_is_the_card(&scratch.path(printed.split_once(": Robot 36, 240 rows").unwrap().0));
}

#[test]
fn the_library_keeps_to_its_header() {
    let scratch = Scratch::new();
    scratch.simulate("--mode bw8 --callsign N0CALL --out pass.cf32");
    let line = |it: &Mode| format!("{} {} {} {:.0} {it}\n", it.slug(), it.width(), it.height(), it.picture_seconds());
    assert_eq!(
        run_c(&scratch, "tests/it/support/contract.c", "pass.cf32"),
        Mode::all().iter().map(line).collect::<String>()
    );
}

#[test]
fn the_manuals_python_saves_a_picture() {
    let (scratch, manual) =
        (Scratch::new(), fs::read_to_string(Path::new(PROJECT).join("docs/reference/library.md")).unwrap());
    scratch.simulate("--mode robot36 --out pass.wav");
    fs::write(scratch.path("decode.py"), manual.split_once("```python\n").unwrap().1.split_once("```").unwrap().0)
        .unwrap();
    run(&scratch, "python3 decode.py");
    assert_is_the_card(&scratch.path("robot36.ppm"));
}
