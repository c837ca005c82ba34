//! Questions on standard output, and answers from standard input.

use std::fmt::Display;
use std::io::{self, BufRead, IsTerminal, Read, Write};

use anyhow::ensure;
use clap::ValueEnum;

use crate::cli::output::print_line;
use crate::util::text::printable;

const MOST_LINE_BYTES: u64 = 4096;

#[derive(Clone, Copy)]
pub(super) struct Dialogue {
    /// Whether every proposal is taken with no question.
    pub is_silent: bool,
}

impl Dialogue {
    pub fn say(self, text: impl Display) -> anyhow::Result<()> {
        if self.is_silent { Ok(()) } else { print_line(text) }
    }

    /// Asks until the answer can be read, unless it was `given` by an option.
    pub fn ask<T: Display, E: Display>(
        self,
        given: Option<T>,
        question: &str,
        proposal: T,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> anyhow::Result<T> {
        if given.is_some() || self.is_silent {
            return Ok(given.unwrap_or(proposal));
        }
        loop {
            prompt(&format!("{question} [{proposal}]"))?;
            let typed = read_line(io::stdin().lock())?;
            match parse(typed.trim()) {
                _ if typed.trim().is_empty() => return Ok(proposal),
                Ok(answer) => return Ok(answer),
                Err(remedy) => print_line(format_args!("  That {remedy}."))?,
            }
        }
    }

    pub fn choose<T: ValueEnum>(self, given: Option<T>, question: &str, proposal: T) -> anyhow::Result<T> {
        let word = |choice: &T| choice.to_possible_value().map(|it| it.get_name().to_owned()).unwrap_or_default();
        let words = T::value_variants().iter().map(word).collect::<Vec<_>>().join(", ");
        let parse =
            |text: &str| T::from_str(text, true).map(|it| word(&it)).map_err(|_| format!("must be one of {words}"));
        let chosen = self.ask(given.as_ref().map(word), &format!("{question} ({words})"), word(&proposal), parse)?;
        T::from_str(&chosen, true).map_err(anyhow::Error::msg)
    }

    /// `None` keeps the one that there is. It is not shown as it is typed.
    pub fn ask_password(self, has_one: bool) -> anyhow::Result<Option<String>> {
        if self.is_silent {
            return Ok(None);
        }
        prompt(if has_one { "Its password [unchanged]" } else { "Its password" })?;
        let typed =
            if io::stdin().is_terminal() { rpassword::read_password()? } else { read_line(io::stdin().lock())? };
        Ok(Some(typed).filter(|it| !it.is_empty()))
    }
}

fn prompt(question: &str) -> io::Result<()> {
    write!(io::stdout(), "{}: ", printable(question))?;
    io::stdout().flush()
}

pub(super) fn read_line(input: impl BufRead) -> anyhow::Result<String> {
    let mut line = Vec::new();
    let count = Read::take(input, MOST_LINE_BYTES).read_until(b'\n', &mut line)?;
    ensure!(count > 0, "the input has ended, so nothing was changed; to be asked nothing, give --yes");
    ensure!((count as u64) < MOST_LINE_BYTES, "a line is over {MOST_LINE_BYTES} bytes long, so nothing was changed");
    Ok(String::from_utf8_lossy(&line).trim_end_matches(['\r', '\n']).to_owned())
}
