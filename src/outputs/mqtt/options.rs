//! From the settings, and the files that they name, to what the client connects with.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use rumqttc::{MqttOptions, TlsConfiguration, Transport, v5};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use super::error::Error;
use super::settings::{Login, Password, Settings, Tls};

/// The station hears only small messages, and the doctor one as large as a reception.
const MAX_INCOMING_BYTES: usize = 6 << 20;
/// Room for a bundle of every authority there is.
const MAX_FILE_BYTES: u64 = 1 << 20;

pub(super) fn options(settings: &Settings, client_id: String) -> Result<MqttOptions, Error> {
    let mut options = MqttOptions::new(client_id, &settings.host, settings.port);
    // Sizes are checked before publishing: the client's own check would end the connection.
    options.set_keep_alive(settings.keep_alive).set_max_packet_size(MAX_INCOMING_BYTES, usize::MAX);
    if let Some(Login { username, password }) = &settings.login {
        let password = match password {
            Password::Text(text) => text.clone(),
            Password::File(path) => password_in(path)?,
        };
        options.set_credentials(username, password);
    }
    if let Some(tls) = &settings.tls {
        options.set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::new(tls_config(tls)?))));
    }
    Ok(options)
}

/// The same address, login and TLS, for MQTT 5.
pub(super) fn options_v5(settings: &Settings, client_id: String) -> Result<v5::MqttOptions, Error> {
    let usual = options(settings, client_id.clone())?;
    let mut options = v5::MqttOptions::new(client_id, &settings.host, settings.port);
    options.set_transport(usual.transport());
    if let Some(login) = usual.credentials() {
        options.set_credentials(login.username, login.password);
    }
    Ok(options)
}

fn password_in(path: &Path) -> Result<String, Error> {
    let text = String::from_utf8(read(path, "password_file")?).unwrap_or_default();
    match text.trim_start_matches('\u{FEFF}').lines().next() {
        Some(password) if (1..=usize::from(u16::MAX)).contains(&password.len()) => Ok(password.to_owned()),
        _ => Err(bad_file(path, "password_file", "its first line must be the password, in UTF-8")),
    }
}

fn tls_config(tls: &Tls) -> Result<ClientConfig, Error> {
    let builder = ClientConfig::builder_with_provider(crate::util::tls::provider())
        .with_safe_default_protocol_versions()
        .expect("ring has ciphers for the default versions")
        .with_root_certificates(authorities(tls.ca_file.as_deref())?);
    let Some((cert_file, key_file)) = &tls.identity else { return Ok(builder.with_no_client_auth()) };
    // The parser's error could quote the key.
    let key = PrivateKeyDer::from_pem_slice(&read(key_file, "key_file")?)
        .map_err(|_| bad_file(key_file, "key_file", "it must hold a PEM private key with no passphrase"))?;
    builder.with_client_auth_cert(certificates(cert_file, "cert_file")?, key).map_err(|cause| {
        bad_file(cert_file, "cert_file", format!("{cause}; it must be a version 3 certificate of the key in key_file"))
    })
}

fn authorities(ca_file: Option<&Path>) -> Result<RootCertStore, Error> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(match ca_file {
        Some(path) => certificates(path, "ca_file")?,
        // One damaged file among the system's must not cost the rest.
        None => rustls_native_certs::load_native_certs().certs,
    });
    match ca_file {
        _ if !store.is_empty() => Ok(store),
        Some(path) => Err(bad_file(path, "ca_file", "none of its certificates can be read")),
        None => Err(Error::new("this system trusts no authorities; install ca-certificates, or set mqtt.ca_file")),
    }
}

fn certificates(path: &Path, key: &str) -> Result<Vec<CertificateDer<'static>>, Error> {
    let found = CertificateDer::pem_slice_iter(&read(path, key)?).collect::<Result<Vec<_>, _>>();
    (found.ok().filter(|found| !found.is_empty()))
        .ok_or_else(|| bad_file(path, key, "it must hold a PEM certificate (-----BEGIN CERTIFICATE-----)"))
}

fn read(path: &Path, key: &str) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    (File::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)))
        .map_err(|cause| bad_file(path, key, format!("{cause}; {}", crate::util::files::READING_REMEDY)))?;
    Ok(bytes)
}

fn bad_file(path: &Path, key: &str, problem: impl Display) -> Error {
    let path = crate::util::files::absolute(path);
    Error::new(format!("cannot use mqtt.{key}, {}: {problem}", path.display()))
}
