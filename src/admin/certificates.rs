//! What the bundle's certificates are for, and when they expire. Each is parsed once.

use std::sync::Arc;

use imbl::OrdMap;
use k8s_openapi::jiff::Timestamp;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde::{Deserialize, Serialize};
use x509_parser::extensions::GeneralName;
use x509_parser::parse_x509_certificate;

use super::paging::{Ask, Page};
use crate::bundle::{Bundle, Kind};

const NAMES: usize = 10;

#[derive(Clone, Default)]
pub struct Certificates {
    seen: Bundle,
    parsed: OrdMap<Arc<str>, Arc<Certificate>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Certificate {
    pub file: String,
    /// The first few.
    pub names: Vec<String>,
    pub expires: Timestamp,
}

impl Certificates {
    pub fn follow(&mut self, bundle: Bundle) {
        for file in self.seen.changes(&bundle) {
            let pem = file.new.filter(|document| document.kind == Kind::Cert);
            match pem.and_then(|pem| parse(file.key, &pem.text())) {
                Some(certificate) => self.parsed.insert(file.key.clone(), Arc::new(certificate)),
                None => self.parsed.remove(file.key),
            };
        }
        self.seen = bundle;
    }

    /// `reference` is the path that HAProxy knows it by.
    pub fn find(&self, reference: &str) -> Option<&Certificate> {
        endings(reference).find_map(|path| self.parsed.get(path)).map(Arc::as_ref)
    }

    pub fn by_expiry(&self) -> Vec<&Certificate> {
        let mut all: Vec<_> = self.parsed.values().map(Arc::as_ref).collect();
        all.sort_by_key(|certificate| certificate.expires);
        all
    }

    pub fn page(&self, ask: &Ask) -> Page<Certificate> {
        let (search, all) = (ask.search(), self.by_expiry().into_iter());
        let found =
            all.filter(|one| search.finds(one.names.iter().chain([&one.file]).map(String::as_str)));
        ask.page(found, Certificate::clone)
    }
}

/// The paths in a bundle that a path in HAProxy's folder could stand for.
pub fn endings(reference: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(reference), |path| Some(path.split_once('/')?.1))
}

fn parse(file: &str, pem: &str) -> Option<Certificate> {
    let der = CertificateDer::from_pem_slice(pem.as_bytes()).ok()?;
    let (_, leaf) = parse_x509_certificate(&der).ok()?;
    let alternatives = leaf.subject_alternative_name().ok().flatten();
    let names = alternatives.iter().flat_map(|found| &found.value.general_names);
    let names = names.filter_map(|name| match name {
        GeneralName::DNSName(name) => Some((*name).to_owned()),
        _ => None,
    });
    // The date for "never" is just beyond the last that can be held.
    let expires = Timestamp::from_second(leaf.validity().not_after.timestamp());
    let expires = expires.unwrap_or(Timestamp::MAX);
    Some(Certificate { file: file.to_owned(), names: names.take(NAMES).collect(), expires })
}
