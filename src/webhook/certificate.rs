//! The webhook's own certificate: shared through a Secret, renewed, and announced to the API server.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow};
use k8s_openapi::ByteString;
use k8s_openapi::api::admissionregistration::v1::ValidatingWebhookConfiguration;
use k8s_openapi::api::core::v1::Secret;
use k8s_openapi::jiff::Timestamp;
use kube::Api;
use kube::api::PostParams;
use tokio::time::sleep;

use crate::backoff::Backoff;
use crate::controller::Home;
use crate::source::cluster::{call, explain, status_code};

const DAY: u64 = 24 * 3600;
const LIFETIME: Duration = Duration::from_secs(90 * DAY);
const RENEW_BEFORE: Duration = Duration::from_secs(30 * DAY);
const INTERVAL: Duration = Duration::from_secs(10);

pub struct Issuer {
    pub home: Home,
    /// The Service in front of the webhook.
    pub service: String,
    /// The ValidatingWebhookConfiguration whose `caBundle` is kept current.
    pub configuration: String,
}

impl Issuer {
    /// Keeps `file` holding the current certificate and key. Every replica runs this.
    pub async fn run(self, file: &Path) {
        let (mut backoff, mut last_error) = (Backoff::new(), String::new());
        loop {
            let Err(error) = self.refresh(file).await else {
                (backoff, last_error) = (Backoff::new(), String::new());
                sleep(INTERVAL).await;
                continue;
            };
            // Another replica got there first.
            let raced = error.downcast_ref().and_then(status_code) == Some(409);
            let cause = error.downcast_ref().map_or_else(|| format!("{error:#}"), explain);
            if !raced && cause != last_error {
                tracing::warn!("cannot keep the webhook's certificate: {cause}");
                last_error = cause;
            }
            backoff.wait().await;
        }
    }

    async fn refresh(&self, file: &Path) -> anyhow::Result<()> {
        let (Home { client, namespace, name, .. }, options) = (&self.home, PostParams::default());
        let (secrets, name) =
            (Api::<Secret>::namespaced(client.clone(), namespace), format!("{name}-webhook"));
        let found = call(secrets.get_opt(&name)).await?;
        let mut secret = found
            .clone()
            .unwrap_or_else(|| Secret { metadata: self.home.metadata(&name), ..Secret::default() });
        let data = secret.data.get_or_insert_default();
        let host = format!("{}.{namespace}.svc", self.service);
        let old = data.get("tls.crt").map(|pem| pem.0.clone()).unwrap_or_default();
        if !data.contains_key("tls.key") || !is_good(&old, &host, Timestamp::now() + RENEW_BEFORE) {
            let (certificate, key) = issue(&host, Timestamp::now())?;
            // The old one stays trusted while other replicas still serve it.
            let trusted = [certificate.as_bytes(), &old].concat();
            let fields =
                [("ca.crt", trusted), ("tls.crt", certificate.into()), ("tls.key", key.into())];
            data.extend(fields.map(|(name, bytes)| (name.to_owned(), ByteString(bytes))));
        }
        let field = |name| {
            data.get(name)
                .cloned()
                .ok_or_else(|| anyhow!("its Secret has no {name}; delete the Secret"))
        };
        let (trusted, pair) =
            (field("ca.crt")?, [field("tls.crt")?.0, field("tls.key")?.0].concat());
        match found {
            Some(found) if found == secret => {}
            Some(_) => drop(call(secrets.replace(&name, &options, &secret)).await?),
            None => drop(call(secrets.create(&options, &secret)).await?),
        }

        // Trusted first, served second.
        let configurations = Api::<ValidatingWebhookConfiguration>::all(client.clone());
        let before = call(configurations.get(&self.configuration)).await?;
        let mut after = before.clone();
        for webhook in after.webhooks.iter_mut().flatten() {
            webhook.client_config.ca_bundle = Some(trusted.clone());
        }
        if after != before {
            call(configurations.replace(&self.configuration, &options, &after)).await?;
        }
        if std::fs::read(file).ok().as_ref() != Some(&pair) {
            let mut staged = tempfile::NamedTempFile::new_in(file.parent().context("no folder")?)?;
            staged.write_all(&pair)?;
            staged.persist(file)?;
        }
        Ok(())
    }
}

/// A self-signed certificate and its key.
fn issue(host: &str, now: Timestamp) -> anyhow::Result<(String, String)> {
    let mut params = rcgen::CertificateParams::new([host.to_owned()])?;
    let now = rcgen::date_time_ymd(1970, 1, 1) + now.as_duration().unsigned_abs();
    (params.not_before, params.not_after) = (now - Duration::from_secs(DAY), now + LIFETIME);
    params.distinguished_name.push(rcgen::DnType::CommonName, "bowline webhook");
    let key = rcgen::KeyPair::generate()?;
    Ok((params.self_signed(&key)?.pem(), key.serialize_pem()))
}

fn is_good(pem: &[u8], host: &str, until: Timestamp) -> bool {
    let Ok((_, pem)) = x509_parser::pem::parse_x509_pem(pem) else { return false };
    pem.parse_x509().is_ok_and(|certificate| {
        let names = certificate.subject_alternative_name().ok().flatten();
        let wanted = x509_parser::extensions::GeneralName::DNSName(host);
        names.is_some_and(|names| names.value.general_names.contains(&wanted))
            && certificate.validity().not_after.timestamp() > until.as_second()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_certificate_is_renewed_for_age_another_name_or_damage() {
        let now = Timestamp::now();
        let (pem, _) = issue("a.ns.svc", now).unwrap();
        assert!(is_good(pem.as_bytes(), "a.ns.svc", now + RENEW_BEFORE));
        assert!(!is_good(pem.as_bytes(), "a.ns.svc", now + LIFETIME));
        assert!(!is_good(pem.as_bytes(), "b.ns.svc", now));
        assert!(!is_good(b"damaged", "a.ns.svc", now));
    }
}
