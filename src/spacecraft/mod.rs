//! A satellite that sends pictures, and the built-in list of them.

pub(crate) const ISS_NAME: &str = "ISS";
/// The International Space Station in NORAD's catalogue.
pub(crate) const ISS_CATALOG_NUMBER: u64 = 25_544;
/// Where it sends pictures: on 2 m, which is the default, and on 70 cm.
pub(crate) const ISS_FREQUENCIES_HZ: [f64; 2] = [145_800_000.0, 437_550_000.0];

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Spacecraft {
    pub name: String,
    pub catalog_number: u64,
    /// At least one. The Doppler shift of a pass is given for the first.
    pub frequencies_hz: Vec<f64>,
}

impl Spacecraft {
    /// The satellites that are known to send SSTV, apart from the ISS.
    pub fn built_in() -> Vec<Self> {
        let list = include_bytes!("satellites.csv");
        let rows = csv::ReaderBuilder::new().comment(Some(b'#')).from_reader(&list[..]).into_deserialize();
        let sender = |(name, catalog_number, hz)| Self { name, catalog_number, frequencies_hz: vec![hz] };
        rows.map(|row| sender(row.expect("a test reads the list"))).collect()
    }

    /// One of the built-in list. Case, spaces and hyphens do not count.
    pub fn named(name: &str) -> Option<Self> {
        Self::built_in().into_iter().find(|sender| sender.has_name(name))
    }

    /// A satellite that is known only by its number.
    pub fn numbered(catalog_number: u64, frequencies_hz: Vec<f64>) -> Self {
        let listed = Self::built_in().into_iter().find(|sender| sender.catalog_number == catalog_number);
        let name = match listed {
            Some(sender) => sender.name,
            None if catalog_number == ISS_CATALOG_NUMBER => ISS_NAME.to_owned(),
            None => catalog_number.to_string(),
        };
        Self { name, catalog_number, frequencies_hz }
    }

    pub fn has_name(&self, name: &str) -> bool {
        let plain = |name: &str| name.to_lowercase().replace([' ', '-', '_'], "");
        plain(&self.name) == plain(name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_list_is_read_whole_and_each_is_found_by_its_name_and_its_number() {
        let list = Spacecraft::built_in();
        assert_eq!(list.len(), 9);
        for sender in &list {
            assert!(
                (145e6..146e6).contains(&sender.frequencies_hz[0])
                    || (435e6..438e6).contains(&sender.frequencies_hz[0])
            );
            assert_eq!(Spacecraft::named(&sender.name.to_uppercase().replace('-', " ")).as_ref(), Some(sender));
            assert_eq!(Spacecraft::numbered(sender.catalog_number, sender.frequencies_hz.clone()), *sender);
        }
        assert_eq!([25_544, 7].map(|number| Spacecraft::numbered(number, vec![1.0]).name), ["ISS", "7"]);
    }
}
