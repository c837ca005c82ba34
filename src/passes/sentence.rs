//! The sentence that says why a pass gave what it gave. It blames the sky or the antenna only if the station's own record
//! rules the station out.

use std::cmp::Reverse;

use super::report::{PassOutcome, PassReport};
use super::timeline::{RadioUse, Span};

/// The station is ruled out if it listened for all but this share of the pass, and for this long on both sides of the peak.
const MINOR_SHARE: f64 = 0.1;
const PEAK_SECONDS: u32 = 60;
/// Below this carrier-to-noise ratio, a picture may well have gone unnoticed.
const WEAK_CNR_DB: f64 = 0.0;

/// All the spans in which one thing kept the station from listening.
struct Hindrance {
    radio: RadioUse,
    spans: Vec<Span>,
}

impl PassReport {
    /// Writes the summary from the other fields.
    pub(super) fn explained(self) -> Self {
        Self { summary: of(&self), ..self }
    }
}

impl Hindrance {
    /// The longest first.
    fn all(report: &PassReport) -> Vec<Self> {
        let mut spans = report.timeline.clone();
        spans.retain(|span| span.radio != RadioUse::Listening);
        spans.sort_by_key(|span| span.radio);
        let of_kind = |spans: &[Span]| Self { radio: spans[0].radio, spans: spans.to_vec() };
        let mut all: Vec<Self> = spans.chunk_by(|a, b| a.radio == b.radio).map(of_kind).collect();
        all.sort_by_key(|hindrance| Reverse(hindrance.seconds()));
        all
    }

    fn seconds(&self) -> u32 {
        self.spans.iter().map(Span::seconds).sum()
    }

    fn what(&self) -> &'static str {
        match self.radio {
            RadioUse::Off => "the station was off",
            RadioUse::Unknown => "the station kept no record",
            RadioUse::NoSamples => "the source gave no samples",
            RadioUse::Starting => "the radio was starting",
            RadioUse::Elsewhere => "the radio was on other frequencies",
            RadioUse::Silent => "the input was silent",
            RadioUse::Listening => "the radio was working",
            RadioUse::Starved => "the radio had too little gain",
            RadioUse::Overloaded => "the radio was overloaded",
            RadioUse::WrongRate => "the samples came at the wrong rate",
            RadioUse::Standby => "the station was in standby",
            RadioUse::Paused => "the station was paused",
            RadioUse::Failed => "the radio was not working",
        }
    }

    fn describe(&self, report: &PassReport) -> String {
        let (seconds, peak_s) = (self.seconds(), peak_s(report));
        let before = self.spans.iter().any(|span| span.to_s <= peak_s);
        let after = self.spans.iter().any(|span| span.from_s > peak_s);
        let over = self.spans.iter().any(|span| (span.from_s..span.to_s).contains(&peak_s));
        let when = match (before, over, after) {
            _ if report.timeline.len() == 1 => "throughout".to_owned(),
            (false, true, false) => format!("for {seconds} s over the peak"),
            (_, true, _) => format!("for {seconds} s in all, and that over the peak too"),
            (true, false, true) => format!("for {seconds} s before and after the peak"),
            (true, false, false) => format!("for {seconds} s before the peak"),
            (false, false, _) => format!("for {seconds} s after the peak"),
        };
        let problem = report.radio_problem.as_ref().filter(|_| self.radio == RadioUse::Failed);
        // A problem's remedy follows a semicolon, and the entry has that in a field of its own.
        let cause = problem.and_then(|problem| problem.split("; ").next());
        format!("{} {when}{}", self.what(), cause.map(|cause| format!(" ({cause})")).unwrap_or_default())
    }
}

fn of(report: &PassReport) -> String {
    let hindrances = Hindrance::all(report);
    let clauses = listed(&hindrances.iter().map(|hindrance| hindrance.describe(report)).collect::<Vec<_>>());
    let result = result(report);
    match (report.outcome, &hindrances[..]) {
        // An entry of release 0.3 has no record that could rule the station out.
        _ if report.timeline.is_empty() => format!("{result}."),
        (PassOutcome::Missed, [only]) => missed(only, report),
        (PassOutcome::Missed, _) => format!("The pass was missed: {clauses}."),
        (PassOutcome::Pictures, []) => format!("{result}."),
        (PassOutcome::Pictures, _) => format!("{result}, but {clauses}."),
        (_, []) => match heard_cause(report) {
            Some(cause) => format!("{result}, so {cause}."),
            None => format!("{result}, though the radio was working, so {SKY_OR_ANTENNA}."),
        },
        _ if are_minor(&hindrances, report) => {
            let cause = heard_cause(report).unwrap_or(SKY_OR_ANTENNA);
            format!("{result}, and {clauses}; the rest was listened to, so {cause}.")
        }
        _ => format!("{result}, and {clauses}."),
    }
}

const SKY_OR_ANTENNA: &str = "the satellite was silent there or the antenna did not pick it up";

fn missed(only: &Hindrance, report: &PassReport) -> String {
    let what = only.what().replacen('t', "T", 1);
    match (only.radio, &report.radio_problem) {
        (RadioUse::Unknown, _) => format!("{what} of this pass."),
        (RadioUse::Off | RadioUse::Standby | RadioUse::Paused, _) => format!("{what}, so it missed this pass."),
        (RadioUse::Failed, Some(problem)) => format!("{what}, so the pass was missed: {problem}."),
        _ => format!("{what}, so the pass was missed."),
    }
}

fn result(report: &PassReport) -> String {
    let megahertz: Vec<String> = report.frequencies_hz.iter().map(|&hz| format!("{:.3}", hz as f64 / 1e6)).collect();
    let place = if megahertz.is_empty() { String::new() } else { format!(" on {} MHz", megahertz.join(" or ")) };
    let strength = report.best_cnr_db.map(|db| format!(" at up to {db:.0} dB CNR")).unwrap_or_default();
    match (report.outcome, report.satellite_heard) {
        (PassOutcome::Pictures, _) if report.pictures == 1 => format!("1 picture was received{strength}"),
        (PassOutcome::Pictures, _) => format!("{} pictures were received{strength}", report.pictures),
        (_, Some(true)) => format!("The satellite was heard{strength} with no picture"),
        (PassOutcome::Carrier, Some(false)) => format!("Only signals with no Doppler curve were heard{place}"),
        (PassOutcome::Carrier, None) if place.is_empty() => "Tones like SSTV gave no picture".to_owned(),
        (PassOutcome::Carrier, None) => format!("A signal gave no picture{place}"),
        _ => format!("Nothing was heard{place}"),
    }
}

/// Why what was heard gave no picture, if it may have been the satellite.
fn heard_cause(report: &PassReport) -> Option<&'static str> {
    Some(match (report.outcome, report.satellite_heard) {
        (_, Some(true)) if report.best_cnr_db.is_some_and(|db| db < WEAK_CNR_DB) => "it may have been too weak for one",
        (_, Some(true)) => "it was sending something else",
        (PassOutcome::Carrier, None) if report.frequencies_hz.is_empty() => {
            "they were too weak, too brief or another sender's"
        }
        (PassOutcome::Carrier, None) => "it was too weak, or was something else",
        _ => return None,
    })
}

fn are_minor(hindrances: &[Hindrance], report: &PassReport) -> bool {
    let length_seconds = report.pass.set.duration_since(report.pass.rise).as_secs_f64();
    let peak_s = peak_s(report);
    let is_low = |span: &Span| span.to_s + PEAK_SECONDS <= peak_s || span.from_s >= peak_s + PEAK_SECONDS;
    f64::from(hindrances.iter().map(Hindrance::seconds).sum::<u32>()) <= MINOR_SHARE * length_seconds
        && hindrances.iter().flat_map(|hindrance| &hindrance.spans).all(is_low)
}

fn peak_s(report: &PassReport) -> u32 {
    report.pass.peak.duration_since(report.pass.rise).as_secs() as u32
}

fn listed(clauses: &[String]) -> String {
    match clauses {
        [others @ .., last] if !others.is_empty() => format!("{}, and {last}", others.join(", ")),
        _ => clauses.concat(),
    }
}

#[cfg(test)]
mod tests {
    use super::PassOutcome::{Carrier, Missed, Nothing, Pictures};
    use super::RadioUse::{Elsewhere, Failed, Listening, Off, Overloaded, Paused, Silent, Standby, Starved, Unknown};
    use super::*;

    /// A pass of 645 s, with its peak in the middle. Each use lasts until its second.
    fn pass(outcome: PassOutcome, uses: &[(RadioUse, u32)]) -> PassReport {
        let starts = [0].into_iter().chain(uses.iter().map(|(_, to_s)| *to_s));
        let timeline = starts.zip(uses).map(|(from_s, &(radio, to_s))| Span { from_s, to_s, radio }).collect();
        let radio_problem = uses.iter().any(|(radio, _)| *radio == Failed).then(|| "no dongle shows on USB".to_owned());
        PassReport { outcome, timeline, radio_problem, frequencies_hz: vec![145_800_000], ..PassReport::for_test() }
    }

    #[test]
    fn each_kind_of_pass_gets_the_sentence_that_explains_it() {
        let quiet = pass(Nothing, &[(Listening, 645)]);
        let heard =
            |outcome, db| PassReport { outcome, satellite_heard: Some(true), best_cnr_db: Some(db), ..quiet.clone() };
        for (report, words) in [
            (pass(Missed, &[(Off, 645)]), "The station was off, so it missed this pass."),
            (pass(Missed, &[(Paused, 645)]), "The station was paused"),
            (pass(Missed, &[(Standby, 645)]), "The station was in standby"),
            (pass(Missed, &[(Unknown, 645)]), "The station kept no record of this pass."),
            (pass(Missed, &[(Failed, 645)]), "missed: no dongle shows on USB."),
            (pass(Missed, &[(Elsewhere, 645)]), "on other frequencies"),
            (
                pass(Missed, &[(Off, 100), (Paused, 645)]),
                "missed: the station was paused for 545 s over the peak, and the station was off for 100 s before the peak.",
            ),
            (quiet.clone(), "Nothing was heard on 145.800 MHz, though the radio was working"),
            (
                pass(Nothing, &[(Listening, 250), (Failed, 407), (Listening, 645)]),
                "MHz, and the radio was not working for 157 s over the peak (no dongle shows on USB).",
            ),
            (
                PassReport {
                    radio_problem: Some("it is busy; stop rtl_433".into()),
                    ..pass(Nothing, &[(Failed, 200), (Listening, 645)])
                },
                "200 s before the peak (it is busy).",
            ),
            (pass(Nothing, &[(Listening, 310), (Off, 330), (Listening, 645)]), "was off for 20 s over the peak."),
            (pass(Nothing, &[(Off, 20), (Listening, 645)]), "20 s before the peak; the rest was listened to, so the"),
            (pass(Nothing, &[(Listening, 600), (Paused, 645)]), "the station was paused for 45 s after the peak"),
            (pass(Nothing, &[(Silent, 645)]), "and the input was silent throughout."),
            (pass(Nothing, &[(Overloaded, 200), (Listening, 645)]), "overloaded for 200 s before the peak."),
            (pass(Nothing, &[(Starved, 645)]), "too little gain"),
            (pass(Nothing, &[(Listening, 30), (Elsewhere, 645)]), "on other frequencies for 615 s over the peak."),
            (PassReport { outcome: Carrier, satellite_heard: Some(false), ..quiet.clone() }, "no Doppler curve"),
            (heard(Carrier, -3.0), "too weak"),
            (heard(Carrier, 12.0), "sending something else"),
            (PassReport { pictures: 2, ..heard(Pictures, 12.0) }, "2 pictures were received at up to 12 dB CNR."),
        ] {
            let summary = of(&report);
            assert!(summary.contains(words) && !summary.contains(". "), "{summary}");
        }
    }
}
