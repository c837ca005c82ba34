//! A TOML document that knows on which line each key stands, so that every mistake can be pointed at.
//!
//! A message never quotes a line of the file, or a string that its reader does not choose to show: either could be a
//! password.

use std::fmt;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// The sections that may come any number of times.
pub(super) const LIST_SECTIONS: [&str; 2] = ["satellite", "channel"];
const QUOTE_THE_ADDRESS: &str = "an address needs double quotes, like any text";
/// Keys that a section lacks because another of its keys does their job: the section, those keys, and the advice.
const STAND_INS: [(&str, &[&str], &str); 1] = [(
    "web",
    &["port", "host", "address", "bind"],
    "give the address and the port together, as listen = \"0.0.0.0:8580\"",
)];

/// Each section's name and keys.
pub(super) type Schema = [(&'static str, &'static [&'static str])];

/// Something wrong in the file, and how to mend it.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {message}")]
pub(crate) struct Mistake {
    line: usize,
    message: String,
}

pub(super) struct Document<'a> {
    text: &'a str,
    root: DeTable<'a>,
}

impl<'a> Document<'a> {
    /// Refuses a syntax error, and any section or key that `schema` lacks.
    pub fn parse(text: &'a str, schema: &Schema) -> Result<Self, Mistake> {
        let root = DeTable::parse(text).map_err(|error| syntax_mistake(text, &error))?.into_inner();
        let mut unknown = Vec::new();
        for (name, value) in &root {
            let keys = schema.iter().find(|(known, _)| known == name.get_ref()).map(|(_, keys)| *keys);
            // `channel` is also a key.
            let keys = keys.filter(|_| is_section(value.get_ref()) || section_of(name.get_ref(), schema).is_none());
            let is_list = LIST_SECTIONS.contains(&name.get_ref().as_ref());
            let tables = match value.get_ref() {
                DeValue::Array(items) if is_list => items.iter().map(|item| item.get_ref().as_table()).collect(),
                DeValue::Table(table) if !is_list => Some(vec![table]),
                _ => None,
            };
            match (keys, tables) {
                (Some(keys), Some(tables)) => unknown.extend(
                    (tables.iter().flat_map(|table| table.keys()))
                        .filter(|key| !keys.contains(&key.get_ref().as_ref()))
                        .map(|key| (key.span().start, unknown_key(key.get_ref(), name.get_ref(), keys, schema))),
                ),
                (Some(_), None) => {
                    unknown.push((name.span().start, format!("write this section as {}", heading(name.get_ref()))))
                }
                (None, _) if is_section(value.get_ref()) => {
                    unknown.push((name.span().start, unknown_section(name.get_ref(), schema)))
                }
                (None, _) => unknown.push((name.span().start, key_outside_sections(name.get_ref(), schema))),
            }
        }
        match unknown.into_iter().min() {
            Some((offset, message)) => Err(Mistake { line: line_at(text, offset), message }),
            None => Ok(Self { text, root }),
        }
    }

    pub fn key(&self, section: &'static str, name: &'static str) -> Key<'_> {
        Key { name, section, text: self.text, table: self.root.get(section) }
    }

    /// Each time that a section which can be repeated comes.
    pub fn list(&self, section: &str) -> &[Spanned<DeValue<'a>>] {
        self.root.get(section).and_then(|list| list.get_ref().as_array()).map_or(&[], |items| items)
    }

    pub fn list_key(&self, section: &'static str, index: usize, name: &'static str) -> Key<'_> {
        Key { name, section, text: self.text, table: self.list(section).get(index) }
    }
}

/// One key of one section, which the file may or may not set.
#[derive(Clone, Copy)]
pub(super) struct Key<'a> {
    name: &'static str,
    section: &'static str,
    text: &'a str,
    /// The section's table, if the file has that section.
    table: Option<&'a Spanned<DeValue<'a>>>,
}

impl<'a> Key<'a> {
    pub fn is_set(self) -> bool {
        self.value().is_some()
    }

    /// Whether the file has this key's section, even an empty one.
    pub fn section_is_present(self) -> bool {
        self.table.is_some()
    }

    /// The key's value, if it is set. The error from `read` continues a sentence that begins with the key.
    pub fn get<T>(self, read: impl FnOnce(&DeValue) -> Result<T, String>) -> Result<Option<T>, Mistake> {
        self.value().map(|value| read(value.get_ref()).map_err(|remedy| self.mistake(remedy))).transpose()
    }

    /// A mistake on the key's line, or on the section's if the key is not set.
    pub fn mistake(self, remedy: impl fmt::Display) -> Mistake {
        let offset = self.value().or(self.table).map_or(0, |value| value.span().start);
        Mistake { line: line_at(self.text, offset), message: format!("{self} {remedy}") }
    }

    fn value(self) -> Option<&'a Spanned<DeValue<'a>>> {
        self.table?.get_ref().get(self.name)
    }
}

/// The full name, such as `source.device`.
impl fmt::Display for Key<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}.{}", self.section, self.name)
    }
}

/// Refuses the first of `keys` that is set.
pub(super) fn forbid(keys: &[Key], remedy: &str) -> Result<(), Mistake> {
    keys.iter().find(|key| key.is_set()).map_or(Ok(()), |key| Err(key.mistake(remedy)))
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

fn syntax_mistake(text: &str, error: &toml::de::Error) -> Mistake {
    let line = line_at(text, error.span().map_or(0, |span| span.start));
    let source = text.lines().nth(line - 1).unwrap_or_default().trim();
    let value = source.split_once('=').map(|(_, value)| value.trim());
    let remedy = match value {
        _ if source.contains('\0') => "the line holds NUL characters: save the file as UTF-8",
        _ if error.message().contains("duplicate") => "each section and key may appear once: delete one of the two",
        _ if source.contains(['“', '”', '‘', '’']) => "replace the curly quotes with straight ones (\")",
        _ if source.contains(|c: char| c.is_whitespace() && !c.is_ascii() || c == '\u{200B}') => {
            "the line holds a non-breaking or invisible space: type it again"
        }
        _ if source.starts_with([';', '/']) => "a comment begins with #",
        None if source.starts_with('[') => "a section's name stands alone in square brackets, such as [source]",
        None => "write each setting as key = value",
        Some("") => "give the key a value, or delete the line",
        Some(value) if value.contains('\\') => "put text that holds a backslash in single quotes",
        Some(value) if value.starts_with(['"', '\'']) => "close the quotes, and begin any comment after them with #",
        Some(value) if value.starts_with(['[', '{']) => {
            "close the brackets, quote any text, and put commas between items"
        }
        // No number has two points or a colon.
        Some(value) if value.split('#').next().is_some_and(|it| it.matches('.').count() > 1 || it.contains(':')) => {
            QUOTE_THE_ADDRESS
        }
        Some(value) if value.starts_with(|c: char| c.is_ascii_digit() || "+-−.".contains(c)) => {
            "write a number as 145_800_000, 145.8e6 or -0.5, with no unit or comma; an address or other text needs \
             double quotes, and a list square brackets"
        }
        Some(_) => "put text in double quotes; a switch is true or false, in lower case",
    };
    // The parser takes an address for a bad number, which would only mislead.
    let message = match remedy {
        QUOTE_THE_ADDRESS => remedy.to_owned(),
        _ => format!("{}; {remedy}", error.message().trim().replace('\n', ", ")),
    };
    Mistake { line, message }
}

fn is_section(value: &DeValue) -> bool {
    value.is_table() || value.as_array().and_then(|items| items.first()).is_some_and(|first| first.get_ref().is_table())
}

fn heading(section: &str) -> String {
    if LIST_SECTIONS.contains(&section) { format!("[[{section}]]") } else { format!("[{section}]") }
}

fn unknown_section(name: &str, schema: &Schema) -> String {
    let names: Vec<_> = schema.iter().map(|(name, _)| *name).collect();
    match nearest(name, &names) {
        Some(meant) => format!("there is no section [{name}]; did you mean {}?", heading(meant)),
        None => format!("there is no section [{name}]; the sections are {}", names.join(", ")),
    }
}

fn unknown_key(key: &str, section: &str, keys: &[&'static str], schema: &Schema) -> String {
    let stand_in = STAND_INS.iter().find(|(home, lacking, _)| *home == section && lacking.contains(&key));
    let remedy = match (stand_in, section_of(key, schema), nearest(key, keys)) {
        (Some((.., advice)), ..) => (*advice).to_owned(),
        (None, Some(home), _) => format!("it belongs below a line [{home}], with no # before that line"),
        (None, None, Some(meant)) => format!("did you mean {meant}?"),
        (None, None, None) => format!("its keys are {}", keys.join(", ")),
    };
    format!("{} has no key {key}; {remedy}", heading(section))
}

fn key_outside_sections(key: &str, schema: &Schema) -> String {
    match section_of(key, schema) {
        Some(home) => format!("{key} stands above every section; it belongs below a line [{home}]"),
        None => format!("there is no key {key}; config.example.toml lists every section and key"),
    }
}

fn section_of(key: &str, schema: &Schema) -> Option<&'static str> {
    schema.iter().find(|(_, keys)| keys.contains(&key)).map(|(section, _)| *section)
}

fn nearest(typed: &str, known: &[&'static str]) -> Option<&'static str> {
    // The Jaro-Winkler similarity favours a common prefix, so `gain` finds `gain_db`.
    const LEAST_SIMILARITY: f64 = 0.8;
    let typed = typed.to_lowercase();
    let scored = known.iter().map(|&name| (strsim::jaro_winkler(&typed, name), name));
    scored.filter(|(score, _)| *score >= LEAST_SIMILARITY).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}
