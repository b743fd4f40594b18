//! Maps, crt-lists and certificates, in forms that compare with what the socket shows.

use std::collections::BTreeSet;

use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use x509_parser::pem::Pem;

use crate::bundle::Document;
use crate::hash::hex;

const BLANKS: [char; 2] = [' ', '\t'];

/// A map's keys and values. With `acl` they are patterns, which are all key.
pub fn entries(document: &Document, acl: bool) -> impl Iterator<Item = (&str, &str)> {
    let lines = document.lines().map(|(line, ..)| line).filter(|line| !line.starts_with('#'));
    lines.filter_map(move |line| entry(line, acl))
}

/// The same from `show map` or `show acl`, whose lines begin with an address.
pub fn shown_entries(listing: &str, acl: bool) -> impl Iterator<Item = (&str, &str)> {
    listing.lines().filter_map(move |line| entry(line.split_once(' ')?.1, acl))
}

fn entry(line: &str, acl: bool) -> Option<(&str, &str)> {
    let text = line.split('\r').next()?.trim_start_matches(BLANKS);
    let (key, value) = text.split_once(BLANKS).filter(|_| !acl).unwrap_or((text, ""));
    (!key.is_empty()).then(|| (key, value.trim_matches(BLANKS)))
}

/// A line of a crt-list, without its options: the socket shows those in another form.
pub struct ListEntry<'a> {
    pub certificate: &'a str,
    pub filters: Vec<&'a str>,
}

impl<'a> ListEntry<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let line = Some(line.trim()).filter(|line| !line.is_empty() && !line.starts_with('#'))?;
        let (certificate, rest) = line.split_at(line.find([' ', '\t', '[']).unwrap_or(line.len()));
        let filters = rest.rsplit_once(']').map_or(rest, |(_, filters)| filters);
        Some(Self { certificate, filters: filters.split_whitespace().collect() })
    }
}

/// The fingerprints of a PEM file's certificates, in order.
pub fn fingerprints(document: &Document) -> Vec<String> {
    let text = document.text();
    let blocks = Pem::iter_from_buffer(text.as_bytes()).map_while(Result::ok);
    let certificates = blocks.filter(|block| block.label == "CERTIFICATE");
    certificates.map(|c| hex(digest(&SHA1_FOR_LEGACY_USE_ONLY, &c.contents).as_ref())).collect()
}

pub fn shown_fingerprints(details: &str) -> BTreeSet<String> {
    let fingerprints = details.lines().filter_map(|line| line.strip_prefix("SHA1 FingerPrint: "));
    fingerprints.map(|fingerprint| fingerprint.trim().to_ascii_lowercase()).collect()
}
