//! Text from outside: reading it however it was saved, and printing it so that it stays text.

use std::fmt::Write;

/// Takes UTF-8, or the UTF-16 that a byte-order mark announces, with any line ending and any padding at its end.
///
/// Bytes of a legacy code page become U+FFFD, which is harmless in a comment or a name.
pub(crate) fn decode(bytes: &[u8]) -> String {
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
    text.trim_end_matches(['\0', '\u{1A}']).replace("\r\n", "\n").replace('\r', "\n")
}

/// Escapes every character that a terminal would obey, new lines included. The escapes are JSON's, so JSON stays valid.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for letter in text.chars() {
        // The two ranges are Unicode's bidirectional controls, which can reverse the order of what follows.
        if letter.is_control() || matches!(letter, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}') {
            let _ = write!(shown, "\\u{:04x}", u32::from(letter));
        } else {
            shown.push(letter);
        }
    }
    shown
}

/// The same for any number of lines.
pub(crate) fn printable_lines(text: &str) -> String {
    text.split('\n').map(printable).collect::<Vec<_>>().join("\n")
}

/// A name as a part of a topic or an id: `20 m` gives `20_m`. It has only ASCII letters, digits and `_`.
pub(crate) fn slug(name: &str) -> String {
    let spell = |letter: char| match letter {
        _ if letter.is_ascii_alphanumeric() => letter.to_ascii_lowercase().to_string(),
        _ if letter.is_ascii() => "_".to_owned(),
        _ => format!("{:x}", u32::from(letter)),
    };
    name.chars().map(spell).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slug_holds_nothing_that_means_something_in_a_topic() {
        assert_eq!(["20 m", "A/+#", "Ö"].map(slug), ["20_m", "a___", "d6"]);
    }

    #[test]
    fn control_codes_are_spelt_out_and_letters_are_not() {
        assert_eq!(printable("é\u{1b}[2J\r\n\u{9b}\u{202e}"), r"é\u001b[2J\u000d\u000a\u009b\u202e");
        assert_eq!(printable_lines("a\u{7}\nb"), "a\\u0007\nb");
    }
}
