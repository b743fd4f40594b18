//! From a TLS Secret to a PEM file that HAProxy will load.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde::Deserialize;
use x509_parser::parse_x509_certificate;
use x509_parser::public_key::PublicKey;

#[derive(Deserialize)]
pub struct Secret {
    #[serde(default)]
    data: BTreeMap<String, String>,
}

/// The chain and its key, written afresh so that nothing else from the Secret reaches HAProxy.
/// The error completes the sentence "The Secret …".
pub fn pem(secret: Option<&Secret>) -> Result<String, String> {
    let data = &secret.ok_or("does not exist")?.data;
    let field = |name: &str| {
        let encoded = data.get(name).ok_or_else(|| format!("has no {name}"))?;
        let decoded = BASE64_STANDARD.decode(encoded.replace(char::is_whitespace, ""));
        decoded.map_err(|_| format!("has a {name} that is not base64"))
    };
    pair(&field("tls.crt")?, &field("tls.key")?)
}

/// Whether the first certificate has an RSA key.
pub fn is_rsa(pem: &str) -> bool {
    CertificateDer::from_pem_slice(pem.as_bytes()).is_ok_and(|der| {
        parse_x509_certificate(&der)
            .is_ok_and(|(_, leaf)| matches!(leaf.public_key().parsed(), Ok(PublicKey::RSA(_))))
    })
}

/// A value of a Secret, as text.
pub fn decode(encoded: &str) -> Option<String> {
    String::from_utf8(BASE64_STANDARD.decode(encoded.replace(char::is_whitespace, "")).ok()?).ok()
}

/// The certificates of a `ca.crt`, written afresh.
pub fn authorities(pem: Option<&str>) -> Result<String, String> {
    let all: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(pem.unwrap_or_default().as_bytes()).collect();
    match all
        .ok()
        .filter(|all| !all.is_empty() && all.iter().all(|der| parse_x509_certificate(der).is_ok()))
    {
        Some(all) => Ok(all.iter().map(|der| block("CERTIFICATE", der)).collect()),
        None => Err("there is no ca.crt with PEM certificates".into()),
    }
}

/// As [`pem`], from the two decoded values.
pub fn pair(chain: &[u8], key: &[u8]) -> Result<String, String> {
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(chain).collect();
    let chain = chain.unwrap_or_default();
    let parsed: Result<Vec<_>, _> = chain.iter().map(|der| parse_x509_certificate(der)).collect();
    let Ok([(_, leaf), ..]) = parsed.as_deref() else {
        return Err("has a tls.crt that is not a chain of PEM certificates".into());
    };
    let key = PrivateKeyDer::from_pem_slice(key)
        .map_err(|_| "has a tls.key that is not an unencrypted PEM key")?;

    // A private key nearly always spells out its public half, whatever its algorithm.
    let info = leaf.public_key();
    let public = match info.parsed() {
        Ok(PublicKey::RSA(rsa)) => rsa.modulus,
        _ => &info.subject_public_key.data,
    };
    let spelt_out =
        public.len() >= 32 && key.secret_der().windows(public.len()).any(|w| w == public);
    let derived = || {
        let signer = rustls::crypto::ring::sign::any_supported_type(&key).ok()?;
        Some(*signer.public_key()? == *info.raw)
    };
    if !spelt_out && derived() != Some(true) {
        return Err("has a tls.key that does not belong to the first certificate of tls.crt".into());
    }

    let label = match key {
        PrivateKeyDer::Pkcs1(_) => "RSA PRIVATE KEY",
        PrivateKeyDer::Sec1(_) => "EC PRIVATE KEY",
        _ => "PRIVATE KEY",
    };
    let certificates = chain.iter().map(|der| block("CERTIFICATE", der));
    Ok(certificates.chain([block(label, key.secret_der())]).collect())
}

pub(super) fn block(label: &str, der: &[u8]) -> String {
    let lines: Vec<_> = der.chunks(48).map(|line| BASE64_STANDARD.encode(line)).collect();
    format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", lines.join("\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair(algorithm: &'static rcgen::SignatureAlgorithm) -> (String, String) {
        let key = rcgen::KeyPair::generate_for(algorithm).unwrap();
        (rcgen::CertificateParams::default().self_signed(&key).unwrap().pem(), key.serialize_pem())
    }

    fn read(certificate: &str, key: &str) -> Result<String, String> {
        let data = [("tls.crt", certificate), ("tls.key", key)];
        let data = data.map(|(name, text)| (name.to_owned(), BASE64_STANDARD.encode(text)));
        pem(Some(&Secret { data: data.into() }))
    }

    #[test]
    fn a_pair_is_rewritten_without_the_text_around_it() {
        for algorithm in [&rcgen::PKCS_ECDSA_P256_SHA256, &rcgen::PKCS_ED25519] {
            let (certificate, key) = pair(algorithm);
            let untidy =
                format!("subject=a\n\n{}\n\nshow info\n", certificate.replace('\n', "\r\n"));
            assert_eq!(read(&untidy, &key).unwrap(), certificate + &key);
        }
    }

    #[test]
    fn garbage_and_a_strangers_key_are_named() {
        let ((certificate, key), (_, other)) =
            (pair(&rcgen::PKCS_ED25519), pair(&rcgen::PKCS_ED25519));
        assert!(read(&certificate, &other).unwrap_err().contains("does not belong"));
        assert!(read("", &key).unwrap_err().contains("tls.crt"));
        assert!(read(&certificate, "no").unwrap_err().contains("tls.key"));
    }
}
