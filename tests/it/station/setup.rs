//! `sstvd setup`. No case has a position without a file of elements, unless it is `--yes`, so none downloads anything.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::broker::{Broker, free_port};
use crate::support::daemon::Daemon;
use crate::support::dongle::{Dongle, Knob, State};

fn start(daemon: &Daemon, arguments: &str) -> Child {
    let mut setup = daemon.command("setup");
    setup
        .args(arguments.split_whitespace())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

/// Its exit status, and all that it said.
fn setup(daemon: &Daemon, arguments: &str, answers: &[&str]) -> (i32, String) {
    let mut child = start(daemon, arguments);
    let _ = child
        .stdin
        .take()
        .unwrap()
        .write_all(answers.iter().map(|it| format!("{it}\n")).collect::<String>().as_bytes());
    let output = child.wait_with_output().unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn config(daemon: &Daemon) -> String {
    fs::read_to_string(daemon.file("config.toml")).unwrap()
}

fn mode(daemon: &Daemon) -> u32 {
    daemon.file("config.toml").metadata().unwrap().permissions().mode() & 0o777
}

#[test]
fn each_answer_is_checked_the_station_runs_on_the_result_and_a_second_run_changes_nothing() {
    let (mut broker, dongle) = (Broker::new(), Dongle::new(30.0));
    broker.prepare("mosquitto_passwd -c -b passwords iss se\"cret");
    broker.start("password_file passwords");
    let elements = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/orbit/iss-2019-12-09.tle");
    let own = format!("# Mine.\n[orbit]\nelements_file = '{elements}'  # too\n[web]\nlisten = '127.0.0.1:0'\n");
    let daemon = Daemon::new(&own).with(dongle.environment());
    let address = format!("127.0.0.1:{}", broker.port);

    let answers =
        ["n0 call", "n0call", "JN8", "48.2 16.4", "", "", &address, "iss", "wrong", "", "", "", "se\"cret", "", ""];
    let (status, said) = setup(&daemon, "", &answers);
    let expected =
        ["must be at most", "must be a locator", "ok    source", "FAIL  broker", "takes the login", "live page is at"];
    assert!(status == 0 && expected.iter().all(|it| said.contains(it)) && !said.contains("cret"), "{said}");
    let written = config(&daemon);
    assert!(
        written.contains(&own) && written.contains("[145_800_000, 437_550_000]") && written.contains("UmKA-1"),
        "{written}"
    );
    assert_eq!(mode(&daemon) & 0o007, 0);

    let daemon = daemon.started();
    daemon.wait_for_log("connected to the broker", 1);
    daemon.wait_for_log("listening to", 1);
    let (status, said) = setup(&daemon, "", &[""; 9]);
    let expected =
        ["[N0CALL]", "[48.2, 16.4]", "[both]", &format!("[{address}]"), "[unchanged]", "the station is running"];
    assert!(status == 0 && expected.iter().all(|it| said.contains(it)) && config(&daemon) == written, "{said}");
    assert!(!daemon.output_of("doctor").contains("only one band"));
}

#[test]
fn with_yes_it_writes_the_explained_file_with_no_dongle_and_contacts_nothing_that_it_was_not_given() {
    let (dongle, bystander) = (Dongle::new(1.0), TcpListener::bind("127.0.0.1:0").unwrap());
    dongle.make(State::Unplugged);
    let (daemon, port) = (Daemon::new("").with(dongle.environment()), bystander.local_addr().unwrap().port());
    fs::remove_file(daemon.file("config.toml")).unwrap();
    let (status, said) = setup(&daemon, "--yes --config config.toml --callsign n0call", &[]);
    let written = config(&daemon);
    assert!(
        status == 0
            && written.contains("default.\ncallsign = \"N0CALL\"\n")
            && written.contains("\nlisten = \"127.0.0.1:8580\""),
        "{said}"
    );
    assert_eq!(mode(&daemon), 0o600);

    let written = written
        .replace("#elements_url = \"https://celestrak.org", &format!("elements_url = \"http://127.0.0.1:{port}"));
    daemon.configure(&format!("{written}[mqtt]\nhost = '127.0.0.1'\nport = {port}\n"));
    assert_eq!(setup(&daemon, "--yes --locator jn88ee --bands 2m --page off", &[]).0, 0);
    assert_eq!(setup(&daemon, "--yes", &[]).0, 0);
    bystander.set_nonblocking(true).unwrap();
    assert!(bystander.accept().is_err() && config(&daemon).contains("\nlocator = \"JN88ee\""));
    assert_eq!(setup(&daemon, "--yes --broker none", &[]).0, 0);
    let report = daemon.output_of("doctor");
    assert!(report.contains("only one band is watched, 145.800 MHz") && !report.contains("web "), "{report}");
}

#[test]
fn ctrl_c_a_no_the_end_of_the_input_and_a_bad_option_each_change_nothing() {
    let own = "[source]\ncommand = ['true']\n";
    let daemon = Daemon::new(own);
    let mut child = start(&daemon, "");
    child.stdin.as_mut().unwrap().write_all(b"N0CALL\n\n\n\n").unwrap();
    let (mut said, mut byte) = (Vec::new(), [0]);
    while !said.ends_with(b"Save these settings?") {
        child.stdout.as_mut().unwrap().read_exact(&mut byte).unwrap();
        said.extend(byte);
    }
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    assert!(!child.wait().unwrap().success());
    assert_eq!(setup(&daemon, "", &["N0CALL", "", "", "", "no"]).0, 0);
    for arguments in
        ["", "--yes --locator ZZ99", "--yes --username iss", "--yes --broker a/b", "--yes --device driver=x"]
    {
        assert_eq!(setup(&daemon, arguments, &["N0CALL"]).0, 2, "{arguments}");
    }
    assert!(config(&daemon) == own && fs::read_dir(daemon.file("")).unwrap().count() == 1);
}

#[test]
fn what_is_turned_off_comes_back_as_it_was_written_and_only_a_password_changes_the_mode() {
    let (dongle, broker) = (Dongle::new(1.0), Broker::started());
    dongle.make(State::Unplugged);
    let by_hand = format!(
        "[[satellite]]\nname = 'Mine'\ncatalog_number = 100470\nfrequency_hz = 435e6\n\
         [web]\nlisten = '192.0.2.1:81'\nallow_from = [\n  '192.0.2.9', # the proxy\n]\n\
         [mqtt]\nhost = \"127.0.0.1\"\nport = {}\ntopic_prefix = 'mine'\n",
        broker.port
    );
    let daemon = Daemon::new(&format!("[station]\nlocator = 'JN88'\n{by_hand}")).with(dongle.environment());
    fs::set_permissions(daemon.file("config.toml"), fs::Permissions::from_mode(0o664)).unwrap();
    fs::write(daemon.file("config.draft"), "my notes").unwrap();
    for (section, off, on) in [
        ("web", "--page off", "--page network"),
        ("satellite", "--locator none", "--locator JN88"),
        ("satellite", "--cubesats no", "--cubesats yes"),
        ("mqtt", "--broker none", &format!("--broker 127.0.0.1:{}", broker.port)),
    ] {
        assert_eq!(setup(&daemon, &format!("--yes {off}"), &[]).0, 0);
        assert!(!config(&daemon).parse::<toml::Table>().unwrap().contains_key(section), "{off}");
        let (status, said) = setup(&daemon, &format!("--yes {on}"), &[]);
        assert!(status == 0 && config(&daemon).contains(&by_hand), "{on}: {said}\n{}", config(&daemon));
    }
    assert_eq!((mode(&daemon), fs::read_to_string(daemon.file("config.draft")).unwrap()), (0o664, "my notes".into()));

    let (_, said) = setup(&daemon, "--yes --username iss --password-file -", &["secret"]);
    assert!(mode(&daemon) == 0o640 && said.contains("other users can no longer read it"), "{said}");
    assert!(setup(&daemon, "--yes --broker none", &[]).0 == 0 && !config(&daemon).contains("secret"));
}

#[test]
fn twenty_metres_is_added_once_and_goes_and_returns_with_the_position() {
    let dongle = Dongle::new(1.0);
    let daemon = Daemon::new("").with(dongle.environment());
    assert!(setup(&daemon, "--yes --hf", &[]).1.contains("needs a position"));
    for (arguments, count) in [("--locator JN88 --hf", 1), ("--hf", 1), ("--locator none", 0), ("--locator JN88", 1)] {
        assert_eq!(setup(&daemon, &format!("--yes {arguments}"), &[]).0, 0, "{arguments}");
        let channel = "\n[[channel]]\nname = \"20 m\"\nfrequency_hz = 14_230_000\nmodulation = \"usb\"\n";
        assert_eq!(config(&daemon).matches(channel).count(), count, "{arguments}");
    }
}

#[test]
fn twenty_metres_is_offered_only_with_a_tuner_that_reaches_it() {
    let elements = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/orbit/iss-2019-12-09.tle");
    for is_r828d in [false, true] {
        let dongle = Dongle::new(30.0);
        dongle.set(Knob::IsR828d, f64::from(is_r828d));
        let daemon = Daemon::new(&format!("[orbit]\nelements_file = '{elements}'\n")).with(dongle.environment());
        let arguments = "--callsign n0call --locator JN88 --bands 2m --cubesats no --broker none --page off";
        let (status, said) = setup(&daemon, arguments, &["yes", "yes"]);
        assert!(status == 0 && said.contains("Listen there between passes?") == is_r828d, "{said}");
        assert_eq!(config(&daemon).contains("frequency_hz = 14_230_000"), is_r828d);
    }
}

#[test]
fn with_no_dongle_it_offers_others_tries_the_brokers_address_before_the_login_and_sums_up() {
    let (dongle, broker, nobody) = (Dongle::new(1.0), Broker::started(), format!("127.0.0.1:{}", free_port()));
    dongle.make(State::Unplugged);
    let elements = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/orbit/iss-2019-12-09.tle");
    let own = format!("[source]\ndevice = 'driver=rtlsdr'\nppm = 3\n[orbit]\nelements_file = '{elements}'\n");
    let daemon = Daemon::new(&own).with(dongle.environment());
    let url = format!("mqtt://127.0.0.1:{}", broker.port);
    let answers = ["", "48.2N 16.4E", "rtl_tcp", &nobody, "2 m", "no", &nobody, "", &url, "", "off", ""];
    let (status, said) = setup(&daemon, "", &answers);
    let in_order =
        ["cannot reach rtl_tcp", "nothing answers at", "Its user name", "48.2, 16.4", "145.800 MHz", "Save these"];
    let places = in_order.map(|text| said.find(text).unwrap_or_else(|| panic!("no {text} in {said}")));
    assert!(status == 0 && places.is_sorted(), "{said}");
    let written: toml::Table = config(&daemon).parse().unwrap();
    assert!(written["source"]["rtl_tcp"].as_str() == Some(&nobody) && written["source"].get("device").is_none());
    assert_eq!(written["mqtt"]["port"].as_integer(), Some(broker.port.into()));

    daemon.configure(&own);
    let (status, said) = setup(&daemon, "", &["", "", "sound card", "null", "both", "70 cm", "", "off", ""]);
    let written = config(&daemon);
    assert!(status == 0 && said.contains("must be 2m or 70cm") && said.contains("the program arecord"), "{said}");
    assert!(written.contains(r#""-D", "null""#) && written.contains("[437_550_000]") && !written.contains("\nppm"));
}
