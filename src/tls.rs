//! An HTTPS listener for axum, whose certificate follows its files.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use anyhow::{Context, anyhow};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HANDSHAKES: usize = 512;
const BACKLOG: u32 = 1024;

/// PEM files. They are read for each new connection, so replacing them needs no restart.
pub struct Files {
    pub certificate: PathBuf,
    pub key: PathBuf,
    /// If set, clients must show a certificate that this CA signed.
    pub client_ca: Option<PathBuf>,
}

#[derive(PartialEq)]
struct Contents {
    certificate: Vec<u8>,
    key: Vec<u8>,
    client_ca: Option<Vec<u8>>,
}

pub struct Listener {
    tcp: TcpListener,
    files: Files,
    /// The last files that were usable.
    loaded: Option<(Contents, TlsAcceptor)>,
    /// The last fault that was logged.
    complaint: Option<String>,
    handshakes: JoinSet<Option<(TlsStream<TcpStream>, SocketAddr)>>,
}

impl Listener {
    /// Unusable files are logged, and connections are closed until they are first usable.
    pub fn bind(address: SocketAddr, files: Files) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        // Connections inherit this, so those of a peer that vanished end some day.
        socket.set_keepalive(true)?;
        socket.bind(address)?;
        let tcp = socket.listen(BACKLOG)?;
        let mut listener =
            Self { tcp, files, loaded: None, complaint: None, handshakes: JoinSet::new() };
        // A certificate that is yet to be made is no fault until a client needs it.
        if listener.files.certificate.exists() {
            listener.refresh();
        }
        Ok(listener)
    }

    fn refresh(&mut self) {
        let complaint = self.load().err().map(|error| format!("{error:#}"));
        if let Some(cause) = complaint.as_ref().filter(|_| complaint != self.complaint) {
            let meanwhile = match self.loaded {
                Some(_) => "the previous certificate stays in use",
                None => "connections are refused",
            };
            tracing::error!("{cause}; {meanwhile} until that is mended");
        }
        self.complaint = complaint;
    }

    fn load(&mut self) -> anyhow::Result<()> {
        let contents = self.files.read()?;
        if self.loaded.as_ref().is_none_or(|(loaded, _)| *loaded != contents) {
            let config = self.files.config(&contents)?;
            self.loaded = Some((contents, Arc::new(config).into()));
            tracing::info!("loaded the certificate {}", self.files.certificate.display());
        }
        Ok(())
    }

    fn begin_handshake(&mut self, stream: TcpStream, peer: SocketAddr) {
        self.refresh();
        let Some((_, acceptor)) = &self.loaded else { return };
        let _ = stream.set_nodelay(true);
        let handshake = timeout(HANDSHAKE_TIMEOUT, acceptor.accept(stream));
        self.handshakes.spawn(async move {
            let stream = handshake.await.ok()?;
            let stream = stream.inspect_err(|error| tracing::debug!(%peer, "no TLS: {error}"));
            Some((stream.ok()?, peer))
        });
    }
}

impl axum::serve::Listener for Listener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            let has_room = self.handshakes.len() < MAX_HANDSHAKES;
            tokio::select! {
                (stream, peer) = axum::serve::Listener::accept(&mut self.tcp), if has_room => {
                    self.begin_handshake(stream, peer);
                }
                Some(finished) = self.handshakes.join_next() => {
                    if let Ok(Some(connection)) = finished {
                        return connection;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }
}

impl Files {
    fn read(&self) -> anyhow::Result<Contents> {
        let read =
            |path: &Path| fs::read(path).with_context(|| format!("cannot read {}", path.display()));
        Ok(Contents {
            certificate: read(&self.certificate)?,
            key: read(&self.key)?,
            client_ca: self.client_ca.as_deref().map(read).transpose()?,
        })
    }

    fn config(&self, contents: &Contents) -> anyhow::Result<ServerConfig> {
        let provider = CryptoProvider::get_default().context("no TLS provider is installed")?;
        let builder = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?;
        let builder = match self.client_ca.as_ref().zip(contents.client_ca.as_ref()) {
            Some((path, pem)) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(certificates(path, pem)?);
                let verifier =
                    WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                        .build();
                let verifier = verifier.with_context(|| format!("cannot use {}", path.display()));
                builder.with_client_cert_verifier(verifier?)
            }
            None => builder.with_no_client_auth(),
        };
        let chain = certificates(&self.certificate, &contents.certificate)?;
        // The parser's own error may quote the key.
        let key = PrivateKeyDer::from_pem_slice(&contents.key)
            .map_err(|_| anyhow!("{} holds no PEM private key", self.key.display()))?;
        builder.with_single_cert(chain, key).with_context(|| {
            format!("cannot use {} with {}", self.certificate.display(), self.key.display())
        })
    }
}

fn certificates(path: &Path, pem: &[u8]) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let chain: Option<Vec<_>> = CertificateDer::pem_slice_iter(pem).map(Result::ok).collect();
    let chain = chain.filter(|chain| !chain.is_empty());
    chain.with_context(|| format!("{} holds no PEM certificate", path.display()))
}

#[cfg(test)]
mod tests {
    use reqwest::{Certificate, Client, Identity};

    use super::*;

    #[tokio::test]
    async fn a_client_needs_its_ca_and_waits_for_no_silent_peer_or_broken_file() {
        #[expect(deprecated, reason = "it is the provider that `main` installs")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let folder = tempfile::tempdir().unwrap();
        let [server, known, stranger] = ["server", "known", "stranger"].map(|name| {
            let pair = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
            let pem = pair.cert.pem() + &pair.signing_key.serialize_pem();
            fs::write(folder.path().join(name), &pem).unwrap();
            pem.into_bytes()
        });
        let (key, client_ca) = (folder.path().join("server"), Some(folder.path().join("known")));
        let files = Files { certificate: key.clone(), key: key.clone(), client_ca };
        let listener = Listener::bind(([127, 0, 0, 1], 0).into(), files).unwrap();
        let address = listener.tcp.local_addr().unwrap();
        tokio::spawn(axum::serve(listener, axum::Router::new()).into_future());
        let is_answered = async |identity: Option<&[u8]>| {
            let roots = Certificate::from_pem_bundle(&server).unwrap();
            let mut client = Client::builder().no_proxy().tls_certs_only(roots);
            if let Some(pem) = identity {
                client = client.identity(Identity::from_pem(pem).unwrap());
            }
            client.build().unwrap().get(format!("https://{address}")).send().await.is_ok()
        };

        let _silent = TcpStream::connect(address).await.unwrap();
        fs::write(key, "half-written").unwrap();
        assert!(is_answered(Some(&known)).await);
        assert!(!is_answered(Some(&stranger)).await);
        assert!(!is_answered(None).await);
    }
}
