//! The flags of `bowline run` that start the admission webhook.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use clap::{ArgGroup, Args};

use crate::controller::Home;
use crate::scratch::Scratch;
use crate::tls;
use crate::webhook::Webhook;
use crate::webhook::certificate::Issuer;

#[derive(Args)]
#[command(next_help_heading = "Admission", group = ArgGroup::new("certificate").requires("webhook"))]
pub struct Admission {
    /// Serve the admission webhook here, at /validate
    #[arg(long, env = "BOWLINE_WEBHOOK", value_name = "ADDRESS:PORT", requires = "certificate")]
    webhook: Option<SocketAddr>,
    /// A folder with its tls.crt and tls.key, which are read again when they change
    #[arg(long, env = "BOWLINE_WEBHOOK_CERT_DIR", value_name = "DIR", group = "certificate")]
    webhook_cert_dir: Option<PathBuf>,
    /// Make and renew its certificate, and keep this ValidatingWebhookConfiguration trusting it
    #[arg(
        long,
        env = "BOWLINE_WEBHOOK_CONFIGURATION",
        value_name = "NAME",
        group = "certificate",
        requires = "webhook_service"
    )]
    webhook_configuration: Option<String>,
    /// The Service that the certificate is made for
    #[arg(long, env = "BOWLINE_WEBHOOK_SERVICE", value_name = "NAME")]
    webhook_service: Option<String>,
    /// Admit only clients with a certificate from this CA
    #[arg(long, env = "BOWLINE_WEBHOOK_CLIENT_CA", value_name = "FILE", requires = "webhook")]
    webhook_client_ca: Option<PathBuf>,
}

impl Admission {
    /// Returns the folder of a certificate that is made here, which must outlive the webhook.
    pub fn start(
        &self,
        home: Option<&Home>,
        webhook: impl FnOnce(&Home) -> Webhook,
    ) -> anyhow::Result<Option<Scratch>> {
        let Some(address) = self.webhook else { return Ok(None) };
        let home = home.context("--webhook needs a cluster, and not --manifests")?;
        let (mut folder, mut issuer) = (None, None);
        let (certificate, key) = match (&self.webhook_cert_dir, &self.webhook_configuration) {
            (Some(given), _) => (given.join("tls.crt"), given.join("tls.key")),
            (None, name) => {
                let (configuration, service) =
                    name.clone().zip(self.webhook_service.clone()).unwrap_or_default();
                issuer = Some(Issuer { home: home.clone(), service, configuration });
                let file = folder.insert(Scratch::new()?).path().join("webhook.pem");
                (file.clone(), file)
            }
        };
        let files = tls::Files {
            certificate: certificate.clone(),
            key,
            client_ca: self.webhook_client_ca.clone(),
        };
        let listener = tls::Listener::bind(address, files);
        let listener =
            listener.with_context(|| format!("cannot listen on {address}; change --webhook"))?;
        tokio::spawn(webhook(home).serve(listener));
        if let Some(issuer) = issuer {
            tokio::spawn(async move { issuer.run(&certificate).await });
        }
        Ok(folder)
    }
}
