//! Running `simulate` and `decode` in a scratch directory.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

use super::sstvd;

pub struct Scratch(TempDir);

/// What `decode --json` did.
#[derive(Debug)]
pub struct Decoded {
    pub status: Option<i32>,
    pub pictures: Vec<Value>,
    pub log: String,
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The binary with arguments that hold no spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = sstvd();
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command
    }

    pub fn simulate(&self, arguments: &str) {
        succeed(&mut self.command(&format!("simulate {arguments}")));
    }

    pub fn ffmpeg(&self, arguments: &str) {
        let mut ffmpeg = Command::new("ffmpeg");
        succeed(ffmpeg.args(["-nostdin", "-v", "error"]).args(arguments.split_whitespace()).current_dir(self.0.path()));
    }

    pub fn decode(&self, arguments: &str) -> Decoded {
        self.command(&format!("decode --json {arguments}")).output().unwrap().into()
    }

    /// Runs a shell script in which `sstvd` is the binary.
    pub fn shell(&self, script: &str) -> Decoded {
        let script = format!("sstvd() {{ \"$0\" \"$@\"; }}; {script}");
        let arguments = [OsStr::new("-c"), OsStr::new(&script), OsStr::new(env!("CARGO_BIN_EXE_sstvd"))];
        Command::new("sh").args(arguments).current_dir(self.0.path()).output().unwrap().into()
    }

    /// Where a picture that `decode` reported is.
    pub fn png(&self, picture: &Value) -> PathBuf {
        self.path(picture["path"].as_str().unwrap())
    }

    /// The names in a directory that end in `suffix`, or none if there is no such directory.
    pub fn files(&self, directory: &str, suffix: &str) -> Vec<PathBuf> {
        let entries = std::fs::read_dir(self.path(directory)).into_iter().flatten();
        entries.map(|entry| entry.unwrap().path()).filter(|path| path.to_string_lossy().ends_with(suffix)).collect()
    }
}

impl Decoded {
    /// The one picture of a run that went well.
    #[track_caller]
    pub fn only(&self) -> &Value {
        assert!(self.status == Some(0) && self.pictures.len() == 1, "{} pictures: {}", self.pictures.len(), self.log);
        &self.pictures[0]
    }
}

impl From<Output> for Decoded {
    fn from(output: Output) -> Self {
        let pictures = serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect();
        Self { status: output.status.code(), pictures, log: String::from_utf8_lossy(&output.stderr).into_owned() }
    }
}

fn succeed(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}; is it installed? {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}
