//! A config that is being changed. All that is not changed stays as it was written, comments included.

use std::ops::Range;

use anyhow::{Context, ensure};
use toml::de::{DeTable, DeValue};
use toml::{Spanned, Table};
use toml_edit::{DocumentMut, Item, Value};

use crate::daemon::Settings;

/// It is always valid TOML.
#[derive(Clone)]
pub(crate) struct Draft(String);

impl Draft {
    pub fn new(text: &str) -> anyhow::Result<Self> {
        text.parse::<DocumentMut>()?;
        Ok(Self(text.to_owned()))
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    pub fn settings(&self) -> anyhow::Result<Settings> {
        Ok(super::parse(self.0.as_bytes())?)
    }

    pub fn get(&self, section: &str, key: &str) -> Option<toml::Value> {
        meaning(&self.0)?.get(section)?.get(key).cloned()
    }

    /// A key that the file has as a comment is set there, beside its explanation.
    pub fn set(&mut self, section: &str, key: &str, value: impl Into<Value>) -> anyhow::Result<()> {
        let mut document = self.document();
        if !document.contains_key(section) {
            document.insert(section, toml_edit::table());
            let heading = format!("[{section}]");
            self.change_to(&document, |line| (uncommented(line)? == heading).then(|| heading.clone()));
            document = self.document();
        }
        let table = document[section].as_table_like_mut().with_context(|| format!("{section} must be a section"))?;
        let mut value = value.into();
        let written = format!("{key} = {value}");
        match table.get_mut(key).and_then(Item::as_value_mut) {
            Some(old) => {
                *value.decor_mut() = old.decor().clone();
                *old = value;
            }
            None => _ = table.insert(key, Item::Value(value)),
        }
        self.change_to(&document, |line| (key_of(uncommented(line)?) == Some(key)).then(|| written.clone()));
        Ok(())
    }

    /// Its line becomes a comment, with no value, which may have been a password.
    pub fn remove(&mut self, section: &str, key: &str) {
        let mut document = self.document();
        if document.get_mut(section).and_then(Item::as_table_like_mut).and_then(|table| table.remove(key)).is_some() {
            self.change_to(&document, |line| (key_of(line) == Some(key)).then(|| format!("#{key} =")));
        }
    }

    /// Turns a section off and loses none of it: each of its lines becomes a comment that begins with `reason`.
    pub fn set_aside(&mut self, section: &str, reason: &str) {
        let root = DeTable::parse(&self.0).expect("a draft is valid TOML").into_inner();
        let Some((key, value)) = root.get_key_value(section) else { return };
        let mut spans = vec![key.span()];
        add_spans(value, &mut spans);
        let (mut text, mut start) = (String::new(), 0);
        for line in self.0.split_inclusive('\n') {
            let end = start + line.len();
            if spans.iter().any(|span| span.start < end && start < span.end) {
                text += &mark(reason);
            }
            text += line;
            start = end;
        }
        self.0 = text;
    }

    /// Brings back what was [set aside](Self::set_aside) for `reason`, unless the section has been written anew since.
    pub fn restore(&mut self, section: &str, reason: &str) -> anyhow::Result<()> {
        if self.document().contains_key(section) {
            return Ok(());
        }
        let mark = mark(reason);
        let restored: String =
            self.0.split_inclusive('\n').map(|line| line.strip_prefix(&mark).unwrap_or(line)).collect();
        let all_else = meaning(&restored).map(|mut all| {
            all.remove(section);
            all
        });
        ensure!(all_else == meaning(&self.0), "the lines that begin with {mark}no longer fit in; mend or delete them");
        self.0 = restored;
        Ok(())
    }

    /// The file must have none yet.
    pub fn add_satellites(&mut self, names: impl Iterator<Item = String>) -> anyhow::Result<()> {
        let sections: String = names.map(|name| format!("\n[[satellite]]\nname = {}\n", Value::from(name))).collect();
        *self = Self::new(&format!("{}\n{sections}", self.0.trim_end()))?;
        Ok(())
    }

    pub fn add_channel(&mut self, name: &str, frequency_hz: f64, modulation: &str) -> anyhow::Result<()> {
        let (name, hz, modulation) = (Value::from(name), super::value::grouped(frequency_hz), Value::from(modulation));
        let section = format!("[[channel]]\nname = {name}\nfrequency_hz = {hz}\nmodulation = {modulation}");
        *self = Self::new(&format!("{}\n\n{section}\n", self.0.trim_end()))?;
        Ok(())
    }

    fn document(&self) -> DocumentMut {
        self.0.parse().expect("a draft is valid TOML")
    }

    /// Makes the text mean what `wanted` does: by `edit` of one line if that can do it, since that moves no comment.
    fn change_to(&mut self, wanted: &DocumentMut, edit: impl Fn(&str) -> Option<String>) {
        let (wanted, lines) = (wanted.to_string(), self.0.lines().collect::<Vec<_>>());
        let edited = |index: usize| {
            let line = edit(lines[index])?;
            Some([&lines[..index], &[line.as_str()], &lines[index + 1..], &[""]].concat().join("\n"))
        };
        let by_one_line = (0..lines.len()).filter_map(edited).find(|text| meaning(text) == meaning(&wanted));
        self.0 = by_one_line.unwrap_or(wanted);
    }
}

/// Frequencies as the manual writes them, such as `[145_800_000]`.
pub(crate) fn hertz_list(frequencies_hz: &[f64]) -> Value {
    let numbers: Vec<String> = frequencies_hz.iter().map(|&hz| super::value::grouped(hz)).collect();
    format!("[{}]", numbers.join(", ")).parse().expect("these are numbers")
}

fn mark(reason: &str) -> String {
    format!("#({reason}) ")
}

/// Adds where a value stands in the text, and all that it holds. A section's own span is only its heading.
fn add_spans(value: &Spanned<DeValue>, spans: &mut Vec<Range<usize>>) {
    spans.push(value.span());
    match value.get_ref() {
        DeValue::Table(table) => table.values().for_each(|value| add_spans(value, spans)),
        DeValue::Array(items) => items.iter().for_each(|item| add_spans(item, spans)),
        _ => {}
    }
}

fn meaning(text: &str) -> Option<Table> {
    text.parse().ok()
}

fn uncommented(line: &str) -> Option<&str> {
    Some(line.strip_prefix('#')?.trim())
}

fn key_of(line: &str) -> Option<&str> {
    Some(line.split_once('=')?.0.trim())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::config::EXAMPLE;

    #[test]
    fn the_example_is_changed_line_for_line() {
        let mut draft = Draft::new(EXAMPLE).unwrap();
        draft.set("mqtt", "host", "pi").unwrap();
        draft.set("mqtt", "username", "me").unwrap();
        draft.set("source", "frequency_hz", hertz_list(&[437.55e6])).unwrap();
        draft.remove("mqtt", "username");
        let changed = draft.text().lines().zip(EXAMPLE.lines()).filter(|(new, old)| new != old);
        let changed: Vec<&str> = changed.map(|(new, _)| new).collect();
        assert_eq!(changed, ["frequency_hz = [437_550_000]", "[mqtt]", "host = \"pi\"", "#username ="]);
        draft.set_aside("mqtt", "off");
        assert!(draft.settings().unwrap().mqtt.is_none() && draft.text().lines().count() == EXAMPLE.lines().count());
    }

    #[test]
    fn a_section_that_is_set_aside_comes_back_as_it_was_written() {
        let others = "[web]\nlisten = '1'\n";
        for file in [
            format!("[[satellite]] # mine\nname = 'a'\n\n{others}[[satellite]]\n# why\nlist = [\n  1,\n\n  2,\n]"),
            format!("satellite = [\n  {{ name = 'a' }},\n]\n{others}"),
            format!("[satellite]\n{others}[satellite.inner]\na.b = '''\n[web]\n'''\n"),
        ] {
            let mut draft = Draft::new(&file).unwrap();
            draft.set_aside("satellite", "off");
            draft.restore("satellite", "another reason").unwrap();
            assert_eq!(meaning(draft.text()), meaning(others), "{}", draft.text());
            draft.restore("satellite", "off").unwrap();
            assert_eq!(draft.text(), file);
        }
        let error = Draft::new("[web]\n#(off) name = 'a'").unwrap().restore("satellite", "off").unwrap_err();
        assert_eq!(error.to_string(), "the lines that begin with #(off) no longer fit in; mend or delete them");
    }

    proptest! {
        #![proptest_config(crate::orbit::testing::seeded(64))]

        #[test]
        fn any_text_stays_one_value_in_a_file_of_any_style_and_all_else_is_kept(text in "(?s).{0,12}|[\"'#\n\\[\\]=a\\\\]{0,8}") {
            for file in [
                "[web]\n#[mqtt]\n#password = 1\nlisten = 'kept' # too",
                "mqtt = { port = 1 }\nweb.listen = 'kept' # too",
                "mqtt.password = 'old'\n[web]\nlisten = 'kept' # too\nurl = '''\n#password = 1\n'''",
            ] {
                let mut draft = Draft::new(file).unwrap();
                draft.set("mqtt", "password", text.as_str()).unwrap();
                prop_assert_eq!(draft.get("mqtt", "password"), Some(text.as_str().into()));
                let before = draft.text().to_owned();
                draft.set_aside("mqtt", "off");
                let (mut kept, left) = (meaning(file).unwrap(), meaning(draft.text()).unwrap());
                kept.remove("mqtt");
                prop_assert!(left == kept && draft.text().contains("'kept' # too"), "{}", draft.text());
                draft.restore("mqtt", "off").unwrap();
                prop_assert_eq!(draft.text(), before);
            }
        }
    }
}
