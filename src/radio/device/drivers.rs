//! What is peculiar to each SoapySDR driver, by its name in lower case.

use crate::radio::settings::{DeviceSettings, Gain};

/// The drivers that Debian packages, as `soapysdr-module-` and this name.
const DEBIAN_MODULES: [&str; 13] = [
    "airspy",
    "audio",
    "bladerf",
    "hackrf",
    "lms7",
    "mirisdr",
    "osmosdr",
    "redpitaya",
    "remote",
    "rfspace",
    "rtlsdr",
    "uhd",
    "xtrx",
];

pub(super) fn how_to_install(driver: &str) -> String {
    let module = match driver {
        "lime" => "lms7",
        "miri" => "mirisdr",
        driver => driver,
    };
    if DEBIAN_MODULES.contains(&module) {
        format!("install the driver (on Debian: apt install soapysdr-module-{module})")
    } else {
        "check its name; Debian has no package of it, so build its SoapySDR module from source".to_owned()
    }
}

/// The lowest rate to choose unasked. Below 8 MS/s a HackRF's filters let other signals alias into the band.
pub(super) fn lowest_good_rate_hz(driver: &str) -> Option<f64> {
    (driver == "hackrf").then_some(8e6)
}

pub(super) fn bias_tee_key(driver: &str) -> &'static str {
    match driver {
        "sdrplay" => "biasT_ctrl",
        "hackrf" => "bias_tx",
        _ => "biastee",
    }
}

/// SoapyPlutoSDR never searches again once it has found a radio, and one that is replugged has a new address.
pub(super) fn keeps_first_address(driver: &str) -> bool {
    driver == "plutosdr"
}

/// SoapyRTLTCP swaps I and Q if it was built with GCC, and there is no way to ask it. An `iq_swap` setting says that the
/// user knows.
pub(super) fn may_swap_iq(driver: &str, settings: &DeviceSettings) -> bool {
    driver == "rtltcp" && !settings.driver_settings.iter().any(|(key, _)| key == "iq_swap")
}

/// What a user of this driver with these settings should know.
pub(super) fn caveat(driver: &str, settings: &DeviceSettings) -> Option<String> {
    let caveat = if may_swap_iq(driver, settings) {
        "this driver may swap I and Q, so the radio is tuned straight to the frequency, where that does no harm; if the \
         satellite's offset rises through a pass, set settings = { iq_swap = true }, and if it falls, set it to false"
    } else if driver == "sdrplay" && matches!(settings.gain, Gain::Overall(_)) {
        "on an SDRplay a higher source.gain_db gives less gain; \"auto\" or { IFGR = 40, RFGR = 0 } is plainer"
    } else {
        return None;
    };
    Some(caveat.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::radio::Settings;

    #[test]
    fn only_packages_that_debian_has_are_named() {
        assert!(how_to_install("lime").ends_with("soapysdr-module-lms7)"));
        for driver in ["airspyhf", "sdrplay", "plutosdr", "rtltcp"] {
            assert!(how_to_install(driver).ends_with("from source"));
        }
    }

    #[test]
    fn a_caveat_goes_once_the_settings_show_that_it_is_known() {
        let Settings::Device(mut settings) = crate::config::defaults().source else { panic!() };
        assert!(caveat("rtltcp", &settings).unwrap().contains("iq_swap") && caveat("sdrplay", &settings).is_none());
        (settings.gain, settings.driver_settings) = (Gain::Overall(40.0), vec![("iq_swap".into(), "true".into())]);
        assert!(caveat("rtltcp", &settings).is_none() && caveat("sdrplay", &settings).unwrap().contains("less gain"));
    }
}
