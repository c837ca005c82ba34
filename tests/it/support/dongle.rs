//! An RTL-SDR dongle that a test controls: the other side of `libusb.c`.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use num_complex::Complex32;
use tempfile::TempDir;

const AIR_RATE_HZ: f64 = 48_000.0;

/// The fields of the stand-in's panel.
#[derive(Clone, Copy)]
pub enum Knob {
    State,
    /// Seconds of air in each second, at most. At 1 the air does not wait for the reader.
    Speed,
    CrystalPpm,
    FloodBuffers,
    /// So many of the next transfers fail.
    FailingTransfers,
    /// Unless it is 0, a neighbour reaches full scale at this gain.
    OverloadGainDb,
    AirSeconds,
    RateHz,
    CenterHz,
    ManualGain,
    GainDb,
    BiasTee,
    DigitalAgc,
    /// Whether the dongle is open.
    Handles,
    /// How often it has been busy or forbidden.
    Refusals,
    /// Unless it is 0, the tuner answers as that of an RTL-SDR Blog V4.
    IsR828d,
    /// Three fields for each of two.
    Transmitters,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    Working,
    Unplugged,
    /// Open, but sending nothing.
    Stalled,
    /// The driver does not return from a read.
    Hung,
    /// Another program has it.
    Busy,
    /// This user may not open it.
    Forbidden,
}

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/it/support/libusb.c");
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("libusb-stand-in.so");
    // Renamed into place, because another test process may be using the last one.
    let fresh = library.with_extension(std::process::id().to_string());
    let flags = ["-O2", "-Wall", "-fcx-limited-range", "-shared", "-fPIC", "-lm", "-ldl", "-o"];
    assert!(Command::new("cc").arg(source).args(flags).arg(&fresh).status().expect("the tests need cc").success());
    fs::rename(fresh, &library).unwrap();
    library
});

fn driver() -> PathBuf {
    let entries =
        |directory: PathBuf| fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path());
    let libraries = ["/usr/lib", "/usr/local/lib"].map(PathBuf::from);
    let libraries = libraries.into_iter().flat_map(|library| entries(library.clone()).chain([library]));
    let mut modules = libraries.flat_map(|library| entries(library.join("SoapySDR"))).flat_map(entries);
    modules.find(|module| module.ends_with("librtlsdrSupport.so")).expect("the tests need SoapySDR's RTL-SDR driver")
}

pub struct Dongle {
    directory: TempDir,
    panel: File,
}

impl Dongle {
    pub fn new(speed: f64) -> Self {
        let directory = TempDir::new().unwrap();
        let panel = File::create_new(directory.path().join("panel")).unwrap();
        panel.set_len(4096).unwrap();
        let dongle = Self { directory, panel };
        dongle.set(Knob::Speed, speed);
        dongle
    }

    /// What plugs the dongle into a process.
    /// It loads no driver but the RTL-SDR's. Others would take the stand-in for libusb itself, or search the network.
    pub fn environment(&self) -> [(&'static str, PathBuf); 4] {
        let directory = self.directory.path().to_owned();
        [
            ("LD_PRELOAD", LIBRARY.clone()),
            ("SOAPY_SDR_ROOT", directory.clone()),
            ("SOAPY_SDR_PLUGIN_PATH", driver()),
            ("STAND_IN_DIRECTORY", directory),
        ]
    }

    pub fn get(&self, knob: Knob) -> f64 {
        let mut bytes = [0; 8];
        self.panel.read_exact_at(&mut bytes, 8 * knob as u64).unwrap();
        f64::from_ne_bytes(bytes)
    }

    pub fn set(&self, knob: Knob, value: f64) {
        self.write(knob as u64, value);
    }

    pub fn make(&self, state: State) {
        self.set(Knob::State, f64::from(state as u8));
    }

    /// Has transmitter 0 or 1 send noise-free IQ at 48 kHz, `lead_seconds` from now. Returns the air time of its start.
    pub fn transmit(&self, transmitter: u64, hz: f64, lead_seconds: f64, iq: &[Complex32]) -> f64 {
        let bytes: &[u8] = bytemuck::cast_slice(iq);
        fs::write(self.directory.path().join(format!("air{transmitter}")), bytes).unwrap();
        let start_seconds = self.get(Knob::AirSeconds) + lead_seconds;
        let fields = [hz, start_seconds, start_seconds + iq.len() as f64 / AIR_RATE_HZ];
        for (field, value) in (Knob::Transmitters as u64 + 3 * transmitter..).zip(fields) {
            self.write(field, value);
        }
        start_seconds
    }

    pub fn wait_for_air(&self, seconds: f64) {
        super::daemon::until("the air's time", || (self.get(Knob::AirSeconds) >= seconds).then_some(()));
    }

    fn write(&self, field: u64, value: f64) {
        self.panel.write_all_at(&value.to_ne_bytes(), 8 * field).unwrap();
    }
}
