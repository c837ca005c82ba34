//! Finding the operator's radio.

use super::dialogue::Dialogue;
use crate::config::Draft;

/// Whether the config's radio is of the one kind that is known to be opened with no network.
pub(super) fn is_on_usb(draft: &Draft) -> bool {
    let device = draft.get("source", "device");
    device.is_none_or(|it| it.as_str().is_some_and(|it| it.split(',').any(|pair| pair.trim() == "driver=rtlsdr")))
}

/// Asks only where there is a choice. With one radio that `arguments` find, they stay, and so suit its replacement too.
#[cfg(feature = "soapysdr")]
pub(super) fn choose(dialogue: Dialogue, draft: &mut Draft, arguments: &str) -> anyhow::Result<()> {
    let mut radios = crate::radio::device::list("").unwrap_or_default();
    // SoapySDR can list every sound card as a radio.
    radios.retain(|radio| !radio.arguments.contains("driver=audio"));
    let is_configured =
        |listed: &str| arguments.split(',').all(|pair| listed.split(',').any(|it| it.trim() == pair.trim()));
    let configured = radios.iter().position(|radio| is_configured(&radio.arguments));
    if radios.is_empty() || radios.len() == 1 && configured.is_some() {
        return Ok(());
    }
    for (number, radio) in (1..).zip(&radios) {
        dialogue.say(format_args!("  {number}  {}", radio.label))?;
    }
    let parse = |text: &str| text.parse().ok().filter(|it| *it <= radios.len()).ok_or("must be one of those numbers");
    let question = format!("Which radio, or 0 to keep {arguments}");
    match dialogue.ask(None, &question, configured.unwrap_or(0) + 1, parse)?.checked_sub(1) {
        Some(index) => draft.set("source", "device", &radios[index].arguments),
        None => Ok(()),
    }
}

#[cfg(not(feature = "soapysdr"))]
pub(super) fn choose(_: Dialogue, _: &mut Draft, _: &str) -> anyhow::Result<()> {
    Ok(())
}
