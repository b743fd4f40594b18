//! What keys do that several vendors have, under whatever name.

use super::Reader;
use super::intent::needs;
use super::values::{self, boolean, choice, line, ranges, token, word};
use crate::routes::guards::Limits;
use crate::routes::policy::{Affinity, Text};
use crate::routes::tls;

pub fn app_root(reader: &mut Reader, value: &str) -> Result<(), String> {
    values::path(value).map(|root| reader.intent.app_root = Some(root))
}

pub fn realm(reader: &mut Reader, value: &str) -> Result<(), String> {
    let (realm, access) = (line(value)?, reader.intent.settings.access.as_mut());
    needs(access.and_then(|access| access.basic.as_mut()), "basic authentication")
        .map(|basic| basic.realm = realm)
}

/// The `ca.crt` of a Secret.
pub fn authorities(reader: &mut Reader, reference: &str) -> Result<String, String> {
    let data = reader.data("secrets", reference)?;
    if data.contains_key("ca.crl") {
        return Err(
            "revocation lists are not checked; remove ca.crl, and rotate the CA instead".into()
        );
    }
    tls::authorities(data.get("ca.crt").map(String::as_str))
}

pub fn client_ca(reader: &mut Reader, reference: &str) -> Result<(), String> {
    let ca = authorities(reader, reference)?;
    reader.intent.require_client_certificate(Some(&ca))
}

pub fn verify_client(reader: &mut Reader, value: &str) -> Result<(), String> {
    let modes = [
        ("on", Some((false, false))),
        ("optional", Some((true, false))),
        ("optional_no_ca", Some((true, true))),
        ("off", None),
    ];
    let Some(mode) = choice(value, &modes)? else {
        reader.intent.client_certificate = None;
        return Ok(());
    };
    reader.intent.client().map(|client| (client.optional, client.unverified) = mode)
}

pub fn client_error_page(reader: &mut Reader, value: &str) -> Result<(), String> {
    let url = word(value)?;
    reader.intent.client().map(|client| client.error_page = Some(url))
}

pub fn pass_certificate(reader: &mut Reader, value: &str) -> Result<(), String> {
    let on = boolean(value)?;
    reader.intent.client().map(|client| client.pass = on)
}

/// The certificate and key of a TLS Secret, for HAProxy to present to the Pods.
pub fn key_pair(reader: &mut Reader, reference: &str) -> Result<String, String> {
    let data = reader.data("secrets", reference)?;
    let field = |name| data.get(name).map_or(&[][..], |text: &String| text.as_bytes());
    tls::pair(field("tls.crt"), field("tls.key")).map_err(|problem| format!("its Secret {problem}"))
}

/// The limits that all the paths of this Ingress share.
pub fn limits<'a>(reader: &'a mut Reader, burst: u32, status: u16) -> &'a mut Limits {
    let scope =
        crate::hash::short(format!("{}/{}", reader.metadata.namespace, reader.metadata.name));
    reader.intent.settings.limits.get_or_insert(Limits {
        scope,
        burst,
        status,
        ..Limits::default()
    })
}

pub fn exempt(reader: &mut Reader, value: &str) -> Result<(), String> {
    ranges(value).and_then(|all| reader.intent.limits().map(|limits| limits.exempt = all))
}

pub fn sticky(reader: &mut Reader, name: &str, attributes: &str) -> Result<(), String> {
    let (name, attributes) = (token(name)?, attributes.to_owned());
    reader.intent.settings.affinity = Some(Affinity { name, attributes, header: false });
    reader.intent.backend.profile.sticky = true;
    // HAProxy's own cookies are for the whole host.
    reader.intent.cookie_path = Some("/".to_owned());
    Ok(())
}

pub fn hash_by(reader: &mut Reader, key: Text) {
    reader.intent.settings.hash = Some(key);
    reader.intent.backend.profile.balance = Some("hash".to_owned());
}

/// For an unsupported key that restricts access whatever its value.
pub fn always(_: &mut Reader, _: &str) -> Result<(), String> {
    Err(String::new())
}

/// For an unsupported key that changes whose address an allowlist or a denylist judges.
pub fn beside_ranges(reader: &mut Reader, _: &str) -> Result<(), String> {
    let access = reader.intent.settings.access.as_ref();
    match access.is_some_and(|access| access.allowed.len() + access.denied.len() > 0) {
        true => Err(String::new()),
        false => Ok(()),
    }
}
