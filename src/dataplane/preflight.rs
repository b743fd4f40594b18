//! What can be refused before anything is sent.

use std::collections::HashMap;

use rustls::crypto::ring::sign::any_supported_type;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::client::Capabilities;
use super::error::{Error, Stage};
use super::{inventory, storage};
use crate::bundle::{Bundle, CONFIG, Kind};
use crate::haproxy::{self, Config, SectionKind};

/// The API silently drops a longer line, and everything after it.
const MAX_LINE_BYTES: usize = 64 * 1024 - 1;

pub fn parse(text: &str) -> Result<Config<'_>, Error> {
    haproxy::parse(text).map_err(|error| {
        let message = format!("{CONFIG}:{}: {}", error.line, error.message);
        Error::refused(Stage::Parse, message, "correct the configuration")
    })
}

/// The first thing that only HAProxy Enterprise understands. Its directives all come in modules.
pub fn enterprise_feature(config: &Config) -> Option<String> {
    use SectionKind::*;
    config.sections.iter().find_map(|section| match section.kind {
        BotmgmtProfile | Captcha | DynamicUpdate | UdpLb | WafGlobal | WafProfile => {
            Some(format!("the section `{}` on line {}", section.kind, section.header.number))
        }
        Global => {
            let mut lines = section.statements();
            let line =
                lines.find(|line| matches!(line.keyword(), "module-load" | "module-path"))?;
            Some(format!("`{}` on line {}", line.keyword(), line.number))
        }
        _ => None,
    })
}

pub fn configuration(wanted: &Bundle, target: Capabilities) -> Result<(), Error> {
    let text = wanted.text(CONFIG).unwrap_or_default();
    let config = parse(&text)?;
    if let Some(feature) = enterprise_feature(&config).filter(|_| !target.is_enterprise) {
        let message =
            format!("{feature} needs HAProxy Enterprise, and the target is the community edition");
        return Err(Error::refused(Stage::Validate, message, "remove it, or use another target"));
    }
    match config.lines().find(|line| line.raw.len() > MAX_LINE_BYTES) {
        Some(line) => {
            let message = format!("the API would cut {CONFIG} off at line {}", line.number);
            Err(Error::refused(Stage::Validate, message, "keep each line under 64 KiB"))
        }
        None => Ok(()),
    }
}

/// Looks only at the files that differ from those of `old`.
pub fn files(old: &Bundle, wanted: &Bundle) -> Result<(), Error> {
    let mut places = HashMap::new();
    for file in old.changes(wanted).filter(|file| &**file.key != CONFIG) {
        let (path, Some(document)) = (file.key, file.new) else { continue };
        let refuse = |problem: &str, hint| {
            Err(Error::refused(Stage::Validate, format!("{path:?} {problem}"), hint))
        };
        let place = (storage::store(document.kind), storage::name(path));
        if !path.contains('/') || !keeps_its_name(place.1, document.kind) {
            let hint = "put it directly in maps/, ssl/ or general/, and name it with letters, \
                        digits, `_`, `-` and one extension, which for a map is .map";
            return refuse("would be stored under another name", hint);
        }
        let is_reserved = place == (storage::GENERAL, storage::name(inventory::PATH));
        if is_reserved || places.insert(place, path).is_some() {
            return refuse("has the name of another file", "rename it");
        }
        if document.kind == Kind::Cert && has_foreign_key(&document.text()) {
            return refuse("holds a key that is not its certificate's", "correct the file");
        }
    }
    Ok(())
}

fn keeps_its_name(name: &str, kind: Kind) -> bool {
    let is_plain = |part: &str| {
        !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
    };
    name.splitn(2, '.').all(is_plain) && (kind != Kind::Map || name.ends_with(".map"))
}

/// The API would store such a file, over one that cannot be read back.
fn has_foreign_key(pem: &str) -> bool {
    let pair = || {
        let certificate = CertificateDer::from_pem_slice(pem.as_bytes()).ok()?;
        let key = any_supported_type(&PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok()?).ok()?;
        Some(CertifiedKey::new(vec![certificate], key))
    };
    let mismatch = Err(rustls::InconsistentKeys::KeyMismatch.into());
    pair().is_some_and(|pair| pair.keys_match() == mismatch)
}
