//! What must be random is made once, kept, and given to templates as an input.

use std::fs::{self, DirBuilder};
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use anyhow::Context;
use ring::rand::{SystemRandom, generate};
use serde::{Deserialize, Serialize};

use crate::routes::tls;
use crate::{hash, secret};

const FORMAT: u32 = 1;
pub const FILE: &str = "identity.json";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Identity {
    format: u32,
    /// A self-signed certificate and its key, for hosts that have none.
    pub certificate: String,
    /// A key for cookies and the like.
    pub secret_key: String,
}

impl Identity {
    pub fn generate() -> anyhow::Result<Self> {
        let mut params = rcgen::CertificateParams::new(["bowline.invalid".to_owned()])?;
        params.distinguished_name.push(rcgen::DnType::CommonName, "bowline default certificate");
        params.not_before = rcgen::date_time_ymd(2025, 1, 1);
        params.not_after = rcgen::date_time_ymd(2125, 1, 1);
        let key = rcgen::KeyPair::generate()?;
        let (certificate, secret_key) =
            (params.self_signed(&key)?.pem() + &key.serialize_pem(), random_hex()?);
        secret::note(&secret_key);
        Ok(Self { format: FORMAT, certificate, secret_key })
    }

    /// A damaged certificate counts as unreadable, since HAProxy would never start with it.
    pub fn parse(json: &[u8]) -> Option<Self> {
        let stored: Self = serde_json::from_slice(json).ok()?;
        let pem = stored.certificate.as_bytes();
        secret::note(&stored.secret_key);
        (stored.format == FORMAT && tls::pair(pem, pem).is_ok()).then_some(stored)
    }

    /// The identity kept in `folder`, made on first use.
    pub fn kept_in(folder: &Path) -> anyhow::Result<Self> {
        let path = folder.join(FILE);
        if let Some(identity) = fs::read(&path).ok().and_then(|json| Self::parse(&json)) {
            return Ok(identity);
        }
        let identity = Self::generate()?;
        let write = || {
            if path.exists() {
                tracing::warn!("{} is unreadable; it is set aside and made again", path.display());
                fs::rename(&path, path.with_extension("unreadable"))?;
            }
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
            let mut file = tempfile::NamedTempFile::new_in(folder)?;
            file.write_all(&serde_json::to_vec(&identity)?)?;
            file.as_file().sync_all()?;
            anyhow::Ok(file.persist(&path)?)
        };
        write().with_context(|| {
            format!("cannot write {}; choose another folder with --state-dir", path.display())
        })?;
        Ok(identity)
    }
}

pub fn random_hex() -> anyhow::Result<String> {
    let random = generate::<[u8; 32]>(&SystemRandom::new());
    Ok(hash::hex(&random.ok().context("the system has no source of randomness")?.expose()))
}
