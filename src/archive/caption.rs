//! Encoding a PNG, with its facts in the text chunks that the format defines.

use image::ImageDecoder;
use image::codecs::png::PngDecoder;
use jiff::Timestamp;
use png::{ColorType, Compression, Encoder, EncodingError, Filter};
use sstvd_core::Mode;

use super::root::Operator;

/// The facts of one picture. The position is left out, since pictures get posted.
pub(crate) struct Caption<'a> {
    pub start: Timestamp,
    pub mode: &'a Mode,
    pub frequency_hz: Option<u64>,
    pub satellite: Option<&'a str>,
    /// More than one makes it a composite.
    pub receptions: usize,
    pub operator: &'a Operator,
}

impl Caption<'_> {
    /// Each keyword with its text.
    pub fn chunks(&self) -> Vec<(&'static str, String)> {
        let Operator { station, callsign, .. } = self.operator;
        let phrase = |word: &str, what: Option<&str>| what.map(|what| format!(" {word} {what}")).unwrap_or_default();
        let megahertz = self.frequency_hz.map(|hz| format!("{:.3} MHz", hz as f64 / 1e6));
        let author = callsign.as_deref().or(station.as_deref());
        let (from, on, by) = (phrase("from", self.satellite), phrase("on", megahertz.as_deref()), phrase("by", author));
        let (mode, time) = (self.mode.name(), self.start.strftime("%F %T UTC"));
        let description = match self.receptions {
            1 => format!("{mode}{from}{on}, received{by} at {time}"),
            count => format!("{mode}{from}{on}, a composite of {count} receptions{by}, the first at {time}"),
        };
        let mut chunks = vec![
            ("Title", format!("SSTV{from}")),
            ("Description", description),
            ("Creation Time", self.start.strftime("%FT%TZ").to_string()),
            ("Software", format!("sstvd {}", env!("CARGO_PKG_VERSION"))),
        ];
        chunks.extend(author.map(|author| ("Author", author.to_owned())));
        chunks.extend(station.as_ref().map(|station| ("Source", format!("sstvd station {station}"))));
        chunks
    }
}

/// `None` unless it is a whole PNG of the mode's size.
pub(crate) fn decode_png(png: &[u8], mode: &Mode) -> Option<Vec<u8>> {
    let decoder = PngDecoder::new(std::io::Cursor::new(png)).ok()?;
    (decoder.dimensions() == (mode.width() as u32, mode.height() as u32)).then_some(())?;
    Some(image::DynamicImage::from_decoder(decoder).ok()?.into_rgb8().into_raw())
}

/// Encodes pixels of three bytes each, row by row.
///
/// # Panics
/// If there are not `width * height` of them.
pub(crate) fn encode_png(width: usize, height: usize, rgb: &[u8], chunks: &[(&str, String)]) -> Vec<u8> {
    let mut png = Vec::new();
    let mut write = || -> Result<(), EncodingError> {
        let mut encoder = Encoder::new(&mut png, width as u32, height as u32);
        encoder.set_color(ColorType::Rgb);
        // Noise does not compress, so a slower setting takes many times as long to save a few percent.
        encoder.set_compression(Compression::Fast);
        encoder.set_filter(Filter::Paeth);
        for (keyword, text) in chunks {
            // More programs read the older kind of chunk, but it cannot hold every letter.
            let add = if text.is_ascii() { Encoder::add_text_chunk } else { Encoder::add_itxt_chunk };
            add(&mut encoder, keyword.to_string(), text.clone())?;
        }
        let mut writer = encoder.write_header()?;
        writer.write_image_data(rgb)?;
        writer.finish()
    };
    write().expect("writing to memory cannot fail");
    png
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_png_holds_its_facts_in_any_alphabet_and_not_the_position() {
        let operator =
            Operator { station: Some("roof".into()), callsign: Some("N0CALL".into()), locator: Some("JN88ee".into()) };
        let caption = Caption {
            start: "2026-11-09T18:02:03.4Z".parse().unwrap(),
            mode: "robot36".parse().unwrap(),
            frequency_hz: Some(437_625_000),
            satellite: Some("УмКА-1"),
            receptions: 1,
            operator: &operator,
        };
        let bytes = encode_png(1, 1, &[1, 2, 3], &caption.chunks());
        let reader = png::Decoder::new(std::io::Cursor::new(&bytes)).read_info().unwrap();
        let text = |keyword: &str| {
            let plain = reader.info().uncompressed_latin1_text.iter().find(|it| it.keyword == keyword);
            let wide = || reader.info().utf8_text.iter().find(|it| it.keyword == keyword).unwrap().get_text().unwrap();
            plain.map_or_else(wide, |it| it.text.clone())
        };
        assert_eq!(
            text("Description"),
            "Robot 36 from УмКА-1 on 437.625 MHz, received by N0CALL at 2026-11-09 18:02:03 UTC"
        );
        assert_eq!([text("Creation Time"), text("Author")], ["2026-11-09T18:02:03Z", "N0CALL"]);
        assert!(!String::from_utf8_lossy(&bytes).contains("JN88"));
        assert_eq!(image::load_from_memory(&bytes).unwrap().as_bytes(), [1, 2, 3]);
    }
}
