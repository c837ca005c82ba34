//! `sstvd run` in a directory of its own.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use sstvd::simulate::{Transmission, add_noise};
use sstvd_core::encoding::Encoding;
use tempfile::TempDir;

use super::decode::Decoded;
use super::pictures::{mode, test_card};
use super::raw;

/// Far longer than anything takes, even on a busy machine.
const PATIENCE: Duration = Duration::from_secs(90);

/// Polls until there is a result.
#[track_caller]
pub fn until<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(result) = look() {
            return result;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub struct Daemon {
    directory: TempDir,
    environment: Vec<(&'static str, OsString)>,
    process: Option<Child>,
}

impl Daemon {
    /// A daemon that has yet to be started. Its pictures go to `pictures`.
    pub fn new(config: &str) -> Self {
        let daemon = Self { directory: TempDir::new().unwrap(), environment: Vec::new(), process: None };
        daemon.configure(config);
        daemon
    }

    pub fn configure(&self, config: &str) {
        fs::write(self.file("config.toml"), config).unwrap();
    }

    pub fn with(mut self, environment: impl IntoIterator<Item = (&'static str, impl Into<OsString>)>) -> Self {
        self.environment.extend(environment.into_iter().map(|(name, value)| (name, value.into())));
        self
    }

    /// A file in its working directory.
    pub fn file(&self, name: impl AsRef<Path>) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Any command, with the daemon's config and environment.
    pub fn command(&self, name: &str) -> Command {
        let mut command = super::sstvd();
        command
            .arg(name)
            .current_dir(&self.directory)
            .env_remove("NOTIFY_SOCKET")
            .env("XDG_STATE_HOME", self.file("state"));
        command.envs(self.environment.clone());
        command
    }

    pub fn start(&mut self) {
        self.start_as(&["run"]);
    }

    pub fn start_as(&mut self, arguments: &[&str]) {
        let log = File::options().create(true).append(true).open(self.file("log")).unwrap();
        self.process = Some(self.command(arguments[0]).args(&arguments[1..]).arg("-vv").stderr(log).spawn().unwrap());
    }

    pub fn started(mut self) -> Self {
        self.start();
        self
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(self.process.as_ref().unwrap())
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// Waits for it to end.
    pub fn ending(&mut self) -> ExitStatus {
        let status = until("the daemon to end", || self.process.as_mut().unwrap().try_wait().unwrap());
        self.process = None;
        status
    }

    /// Stops it as systemd would, and checks that it ends well.
    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        assert_eq!(self.ending().code(), Some(0));
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.file("log")).unwrap_or_default()).into_owned()
    }

    /// The live page's address, once it is served.
    pub fn page_url(&self) -> String {
        until("the page's address", || Some(self.log().rsplit_once("live page at ")?.1.split_once('\n')?.0.to_owned()))
    }

    /// The status and the body of one of the page's routes.
    pub fn get(&self, route: &str) -> (u16, String) {
        let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
        let mut reply = agent.get(self.page_url() + route).call().unwrap();
        (reply.status().as_u16(), String::from_utf8_lossy(&reply.body_mut().read_to_vec().unwrap()).into_owned())
    }

    /// What a command prints.
    pub fn output_of(&self, command_line: &str) -> String {
        let (name, arguments) = command_line.split_once(' ').unwrap_or((command_line, ""));
        String::from_utf8(self.command(name).args(arguments.split_whitespace()).output().unwrap().stdout).unwrap()
    }

    /// Adds a B/W 8 test card to its archive, as a person would with `sstvd decode`, and returns the PNG's path. Cards
    /// of one number are one slide.
    pub fn add_picture(&self, card: u32, start: &str, options: &str) -> PathBuf {
        let (mode, seed) = (mode("bw8"), start.bytes().fold(0, |seed, byte| (31 * seed + u64::from(byte)) % 1_000_003));
        let audio = add_noise(Transmission::new(mode).audio(&test_card(mode, card), 12e3), 12e3, 20.0, seed);
        fs::write(self.file("added.raw"), raw(&audio.collect::<Vec<_>>(), Encoding::I16, 0.37)).unwrap();
        let arguments = format!("added.raw --format s16 --rate 12k --json --start {start} {options}");
        let decoded = Decoded::from(self.command("decode").args(arguments.split_whitespace()).output().unwrap());
        self.file(decoded.only()["path"].as_str().unwrap())
    }

    /// Its archive's catalogue, which must exist.
    pub fn catalogue(&self) -> rusqlite::Connection {
        let path = self.file("pictures/.sstvd/catalogue.sqlite");
        until("the catalogue", || {
            let db = rusqlite::Connection::open_with_flags(&path, rusqlite::OpenFlags::SQLITE_OPEN_READ_WRITE).ok()?;
            db.query_one("SELECT count(*) FROM journal", [], |_| Ok(())).ok().map(|()| db)
        })
    }

    /// Whether its catalogue shows that every consumer has taken all of the journal, and that every picture has an age.
    pub fn has_nothing_pending(&self) -> bool {
        !self
            .catalogue()
            .prepare("SELECT 1 FROM journal UNION SELECT 1 FROM pictures WHERE seen_s IS NULL")
            .unwrap()
            .exists([])
            .unwrap()
    }

    pub fn wait_for_log(&self, text: &str, count: usize) {
        until(text, || (self.log().matches(text).count() >= count).then_some(()));
    }

    /// Waits for at least `count` pictures on disk, and returns each one's PNG and sidecar, in the order of their storing.
    pub fn pictures(&self, count: usize) -> Vec<(PathBuf, Value)> {
        let entries =
            |directory: &Path| fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path());
        let mut sidecars = until(&format!("{count} pictures"), || {
            let days =
                entries(&self.file("pictures")).filter(|day| day.file_name().unwrap().len() == "2026-12-20".len());
            let files = days.flat_map(|day| entries(&day));
            let sidecars: Vec<_> = files.filter(|file| file.extension().is_some_and(|end| end == "json")).collect();
            (sidecars.len() >= count).then_some(sidecars)
        });
        sidecars.sort_by_key(|path| path.metadata().unwrap().modified().unwrap());
        let read =
            |path: PathBuf| (path.with_extension("png"), serde_json::from_slice(&fs::read(path).unwrap()).unwrap());
        sidecars.into_iter().map(read).collect()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("the daemon's log:\n{}", self.log());
        }
    }
}
