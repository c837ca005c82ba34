//! What all commands have in common, and `modes`.

use serde_json::Value;

use crate::support::sstvd;

#[test]
fn modes_lists_every_mode_as_a_table_and_as_json() {
    let table = String::from_utf8(sstvd().arg("modes").output().unwrap().stdout).unwrap();
    assert_eq!(table.lines().count(), 1 + sstvd::Mode::all().len());
    assert!(table.lines().any(|line| line.starts_with("pd120") && line.contains("640x496")), "{table}");

    let json = String::from_utf8(sstvd().args(["modes", "--json"]).output().unwrap().stdout).unwrap();
    let modes: Vec<Value> = json.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let robot = modes.iter().find(|mode| mode["slug"] == "robot36").unwrap();
    assert_eq!((&robot["seconds"], &robot["header"]), (&36.0.into(), &"VIS 8".into()));
}

#[test]
fn a_closed_pipe_is_not_an_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = sstvd().arg("modes").stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn output_that_cannot_be_written_is_an_error() {
    let full = std::fs::File::create("/dev/full").unwrap();
    let output = sstvd().arg("modes").stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("standard output"));
}
