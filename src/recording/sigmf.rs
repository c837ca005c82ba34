//! SigMF: raw samples in `NAME.sigmf-data`, described by the JSON in `NAME.sigmf-meta`.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;
use sstvd_core::encoding::Encoding;

use super::error::Error;
use super::frames::{Contents, PcmLayout, length};
use super::hints::Hints;
use super::metadata::Metadata;

const META: &str = "sigmf-meta";
const DATA: &str = "sigmf-data";
const MAX_META_BYTES: u64 = 16 << 20;

/// A recording's metadata, and where its samples are.
pub(super) struct Dataset {
    data: PathBuf,
    meta: Meta,
}

#[derive(Deserialize)]
struct Meta {
    global: Global,
    #[serde(default)]
    captures: Vec<CaptureSegment>,
}

#[derive(Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:sample_rate")]
    rate_hz: Option<f64>,
    #[serde(rename = "core:num_channels")]
    channels: Option<f64>,
    /// The samples' file, where it is not named by the rule.
    #[serde(rename = "core:dataset")]
    dataset: Option<PathBuf>,
}

/// One entry of SigMF's `captures`. Counts are read as floats, since some writers give them a decimal point.
#[derive(Default, Deserialize)]
#[serde(default)]
struct CaptureSegment {
    #[serde(rename = "core:sample_start")]
    first_sample: f64,
    #[serde(rename = "core:header_bytes")]
    header_bytes: f64,
    #[serde(rename = "core:frequency")]
    center_hz: Option<f64>,
    #[serde(rename = "core:datetime")]
    time: Option<String>,
}

impl Dataset {
    /// The dataset that either of its files names. With a format from the user, the samples are read as raw.
    pub fn find(path: &Path, hints: &Hints) -> Result<Option<Self>, Error> {
        let meta = match path.extension().and_then(|extension| extension.to_str()) {
            Some(META) => File::open(path)?,
            Some(DATA) if hints.format.is_none() && path.exists() => {
                let path = path.with_extension(META);
                File::open(&path).map_err(|cause| Error::Sigmf(format!("{}: {cause}", path.display())))?
            }
            _ => return Ok(None),
        };
        if length(&meta).is_some_and(|bytes| bytes > MAX_META_BYTES) {
            return Err(Error::Sigmf("it is over the limit of 16 MiB".to_owned()));
        }
        let mut bytes = Vec::new();
        meta.take(MAX_META_BYTES).read_to_end(&mut bytes)?;
        let meta: Meta = serde_json::from_str(&crate::util::text::decode(&bytes))
            .map_err(|error| Error::Sigmf(error.to_string()))?;
        // Only the file's name is used, so that untrusted metadata cannot point at a file in another directory.
        let file_name = meta.global.dataset.as_deref().and_then(Path::file_name);
        let data = file_name.map_or_else(|| path.with_extension(DATA), |name| path.with_file_name(name));
        Ok(Some(Self { data, meta }))
    }

    pub fn open(&self) -> Result<File, Error> {
        File::open(&self.data).map_err(|cause| Error::SigmfHalf { path: self.data.clone(), cause })
    }

    pub fn contents(&self, mut data: File, hints: &Hints, from_name: &Metadata) -> Result<Contents, Error> {
        let Meta { global, captures } = &self.meta;
        let (iq, encoding) = datatype(&global.datatype)
            .ok_or_else(|| Error::Sigmf(format!("the datatype {:.20?} is not supported", global.datatype)))?;
        if let Some(channels) = global.channels.filter(|count| *count > 1.0) {
            return Err(Error::Sigmf(format!("it has {channels} channels, and only one is supported")));
        }
        let rate_hz = hints.rate_hz.or(global.rate_hz).or(from_name.rate_hz).ok_or(Error::NoRate)?;
        let mut centers_hz = captures.iter().filter_map(|capture| capture.center_hz).filter(|hz| *hz > 0.0);
        let center_hz = centers_hz.next();
        if hints.center_hz.is_none() && centers_hz.any(|hz| Some(hz) != center_hz) {
            return Err(Error::Retuned);
        }
        let start = captures.iter().find_map(|capture| {
            let text = capture.time.as_ref()?.trim();
            // The standard says UTC, so a time that lacks its `Z` is that too.
            let time: Timestamp = text.parse().or_else(|_| format!("{text}Z").parse()).ok()?;
            time.checked_sub(Duration::try_from_secs_f64(capture.first_sample / rate_hz).ok()?).ok()
        });
        let header_bytes = captures.first().map_or(0, |capture| u64::from(capture.header_bytes as u32));
        data.seek(SeekFrom::Start(header_bytes))?;
        let bytes = length(&data).map(|bytes| bytes.saturating_sub(header_bytes));
        let metadata = Metadata { iq: Some(iq), center_hz: center_hz.or(from_name.center_hz), start, ..*from_name };
        Ok(PcmLayout { encoding, channels: if iq { 2 } else { 1 }, rate_hz, bytes }.contents(data, metadata))
    }
}

/// Whether a type such as `ci16_le` is complex, and how its values are stored.
fn datatype(name: &str) -> Option<(bool, Encoding)> {
    let (kind, values) = name.split_at_checked(1).filter(|(kind, _)| matches!(*kind, "c" | "r"))?;
    let encoding = match values.strip_suffix("_le").unwrap_or(values) {
        "u8" => Encoding::U8,
        "i8" => Encoding::I8,
        "u16" => Encoding::U16,
        "i16" => Encoding::I16,
        "i16_be" => Encoding::I16BigEndian,
        "i32" => Encoding::I32,
        "f32" => Encoding::F32,
        "f32_be" => Encoding::F32BigEndian,
        "f64" => Encoding::F64,
        _ => return None,
    };
    Some((kind == "c", encoding))
}
