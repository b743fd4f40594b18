//! What must be random is made once, kept, and given to templates as an input.

use std::fs::{self, DirBuilder};
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use anyhow::Context;
use ring::rand::{SystemRandom, generate};
use serde::{Deserialize, Serialize};

use crate::hash;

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
        Ok(Self {
            format: FORMAT,
            certificate: params.self_signed(&key)?.pem() + &key.serialize_pem(),
            secret_key: random_hex()?,
        })
    }

    pub fn parse(json: &[u8]) -> Option<Self> {
        serde_json::from_slice(json).ok().filter(|stored: &Self| stored.format == FORMAT)
    }

    /// The identity kept in `folder`, made on first use.
    pub fn kept_in(folder: &Path) -> anyhow::Result<Self> {
        let path = folder.join(FILE);
        if let Ok(json) = fs::read(&path) {
            if let Some(identity) = Self::parse(&json) {
                return Ok(identity);
            }
            tracing::warn!("{} is unreadable; it is set aside and made again", path.display());
            fs::rename(&path, path.with_extension("unreadable"))?;
        }
        let identity = Self::generate()?;
        let write = || {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_format_keeps_opening_and_damage_is_set_aside() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FILE);
        fs::write(&path, r#"{"format":1,"certificate":"c","secretKey":"k"}"#).unwrap();
        assert_eq!(Identity::kept_in(folder.path()).unwrap().secret_key, "k");

        fs::write(&path, "{").unwrap();
        let made = Identity::kept_in(folder.path()).unwrap();
        assert!(made == Identity::kept_in(folder.path()).unwrap());
        assert_eq!(fs::read(path.with_extension("unreadable")).unwrap(), b"{");
    }
}
