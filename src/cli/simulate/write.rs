//! Writes samples to a file or to standard output, as WAV or raw.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::Path;

use anyhow::{Context, bail};
use sstvd_core::simulate::Values;

use crate::cli::output::{print_line, unless_reader_left};
use crate::recording::{RawFormat, wav};

const BLOCK_VALUES: usize = 16_384;

pub(super) fn is_stdout(path: &Path) -> bool {
    path == Path::new("-")
}

pub(super) fn write(
    path: &Path,
    raw: Option<RawFormat>,
    layout: &wav::Layout,
    values: Values,
    gain: f32,
) -> anyhow::Result<()> {
    // Every source of samples here knows its length.
    let header = if raw.is_some() { Vec::new() } else { layout.header(values.size_hint().1.map(|count| count as u64)) };
    let format = raw.unwrap_or(wav::Layout::FORMAT);
    if !is_stdout(path) {
        let written = File::create(path).and_then(|file| stream(file, header, format, values, gain));
        written.with_context(|| format!("cannot write {}", path.display()))?;
        return print_line(path.display());
    }
    if io::stdout().is_terminal() {
        bail!("samples would garble the terminal; pipe them to a program, or give --out a file's name");
    }
    unless_reader_left(stream(io::stdout().lock(), header, format, values, gain))
}

fn stream(
    mut sink: impl Write,
    mut bytes: Vec<u8>,
    format: RawFormat,
    mut values: Values,
    gain: f32,
) -> io::Result<()> {
    loop {
        format.encoding().encode(&values.block(BLOCK_VALUES), gain, &mut bytes);
        if bytes.is_empty() {
            return sink.flush();
        }
        sink.write_all(&bytes)?;
        bytes.clear();
    }
}
