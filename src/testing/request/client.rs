//! Sends an assertion's request byte for byte, from the address that it names.

use std::io::{self, BufReader, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rustls::client::Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{ClientConfig, ClientConnection, DigitallySignedStruct, SignatureScheme, StreamOwned};
use x509_parser::extensions::GeneralName;

use super::assertion::Request;
use super::http::{self, Message};
use super::isolate::Listener;
use super::proxy_protocol;

/// From the ranges that are reserved for documentation.
const CLIENT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const CLIENT_V6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);
const DESTINATION: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 254);
const DESTINATION_V6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 0xfe);
const CLIENT_PORT: u16 = 49152;

pub struct Client<'a> {
    method: &'a str,
    socket: PathBuf,
    proxy_header: Vec<u8>,
    tls: Option<(Arc<ClientConfig>, ServerName<'static>)>,
    bytes: Vec<u8>,
}

pub struct Outcome {
    pub response: io::Result<Message>,
    /// The subject, common name and DNS names of the certificate that was served.
    pub certificate: Vec<String>,
}

impl<'a> Client<'a> {
    pub fn new(request: &'a Request, listener: &Listener, folder: &Path) -> Result<Self, String> {
        let (source, destination) = addresses(request, listener);
        Ok(Self {
            method: request.method(),
            socket: folder.join(&listener.socket),
            proxy_header: proxy_protocol::header(source, destination),
            tls: request.uses_tls().then(|| tls(request)).transpose()?,
            bytes: bytes(request),
        })
    }

    pub fn send(&self, patience: Duration) -> Outcome {
        let mut certificate = Vec::new();
        let mut attempt = || {
            let mut stream = UnixStream::connect(&self.socket)?;
            stream.set_read_timeout(Some(patience))?;
            stream.set_write_timeout(Some(patience))?;
            stream.write_all(&self.proxy_header)?;
            let Some((config, name)) = self.tls.clone() else { return self.exchange(stream) };
            let mut connection = ClientConnection::new(config, name).map_err(io::Error::other)?;
            let handshake = connection.complete_io(&mut stream);
            let leaf = connection.peer_certificates().and_then(|chain| chain.first());
            certificate = leaf.and_then(names).unwrap_or_default();
            handshake?;
            self.exchange(Answered(StreamOwned::new(connection, stream)))
        };
        Outcome { response: attempt(), certificate }
    }

    fn exchange(&self, mut stream: impl Read + Write) -> io::Result<Message> {
        // HAProxy may answer and close before it has read a body that it refuses.
        let _ = stream.write_all(&self.bytes).and_then(|()| stream.flush());
        let mut stream = BufReader::new(stream);
        loop {
            let mut response = Message::read_head(&mut stream)?;
            let status = response.status().ok_or(io::Error::other("the answer is not HTTP/1"))?;
            if http::has_body(self.method, status) {
                response.read_body(&mut stream)?;
            }
            if !matches!(status, 100 | 102..200) {
                return Ok(response);
            }
        }
    }
}

/// Reads without first sending what is left of the request, which the peer may have refused.
struct Answered(StreamOwned<ClientConnection, UnixStream>);

impl Read for Answered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let StreamOwned { conn, sock } = &mut self.0;
        while conn.wants_read() && conn.read_tls(sock)? > 0 {
            conn.process_new_packets().map_err(io::Error::other)?;
        }
        conn.reader().read(buffer)
    }
}

impl Write for Answered {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

fn addresses(request: &Request, listener: &Listener) -> (SocketAddr, SocketAddr) {
    let destination = request.address.or(listener.ip);
    let is_v6 = request.client_address.or(destination).is_some_and(|ip| ip.is_ipv6());
    let (client, fallback): (IpAddr, IpAddr) = match is_v6 {
        true => (CLIENT_V6.into(), DESTINATION_V6.into()),
        false => (CLIENT.into(), DESTINATION.into()),
    };
    let port = request.port.or(listener.ports.as_ref().map(|ports| *ports.start()));
    let source = (request.client_address.unwrap_or(client), CLIENT_PORT);
    (source.into(), (destination.unwrap_or(fallback), port.unwrap_or(80)).into())
}

fn bytes(request: &Request) -> Vec<u8> {
    let is_old = request.version.as_ref().is_some_and(|version| version.0 != "1.1");
    let version = if is_old { "1.0" } else { "1.1" };
    let mut head = format!("{} {} HTTP/{version}\r\n", request.method(), request.path());
    if let Some(host) = &request.host {
        head += &format!("host: {host}\r\n");
    }
    head += &http::header_lines(&request.headers);
    let filler = request.body_size.map(|size| "x".repeat(size));
    let body = match request.body.as_ref().or(filler.as_ref()) {
        None => String::new(),
        Some(body) if http::has_header(&request.headers, "transfer-encoding") => match body.len() {
            0 => "0\r\n\r\n".to_owned(),
            size => format!("{size:x}\r\n{body}\r\n0\r\n\r\n"),
        },
        Some(body) => {
            if !http::has_header(&request.headers, "content-length") {
                head += &format!("content-length: {}\r\n", body.len());
            }
            body.clone()
        }
    };
    (head + "\r\n" + &body).into_bytes()
}

fn tls(request: &Request) -> Result<(Arc<ClientConfig>, ServerName<'static>), String> {
    // An address is never sent as SNI.
    let unnamed = ServerName::from(IpAddr::from(DESTINATION));
    let name = match &request.sni {
        Some(Some(sni)) => match ServerName::try_from(sni.clone()) {
            Ok(name @ ServerName::DnsName(_)) => name,
            _ => return Err(format!("`sni` must be a DNS name or null, not {sni:?}")),
        },
        Some(None) => unnamed,
        None => {
            let host = request.host.as_deref().and_then(|host| host.split(':').next());
            host.and_then(|host| host.to_owned().try_into().ok()).unwrap_or(unnamed)
        }
    };
    #[expect(deprecated, reason = "it is the provider that `main` installs")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let schemes = provider.signature_verification_algorithms.supported_schemes();
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyCertificate(schemes)));
    let mut config = match &request.client_certificate {
        None => builder.with_no_client_auth(),
        Some(pair) => {
            let chain = CertificateDer::pem_slice_iter(pair.cert.as_bytes()).flatten().collect();
            // The parser's own error may quote the key.
            let key = PrivateKeyDer::from_pem_slice(pair.key.as_bytes())
                .map_err(|_| "`clientCertificate.key` holds no PEM private key")?;
            let config = builder.with_client_auth_cert(chain, key);
            config.map_err(|error| format!("cannot use `clientCertificate`: {error}"))?
        }
    };
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    config.resumption = Resumption::disabled();
    Ok((config.into(), name))
}

fn names(certificate: &CertificateDer) -> Option<Vec<String>> {
    let (_, parsed) = x509_parser::parse_x509_certificate(certificate).ok()?;
    let common = parsed.subject().iter_common_name().filter_map(|name| name.as_str().ok());
    let alternatives = parsed.subject_alternative_name().ok().flatten();
    let general = alternatives.iter().flat_map(|names| &names.value.general_names);
    let dns = general.filter_map(|name| match name {
        GeneralName::DNSName(name) => Some(*name),
        _ => None,
    });
    let mut names = vec![parsed.subject().to_string()];
    names.extend(common.chain(dns).map(String::from));
    names.dedup();
    Some(names)
}

/// The peer is our own child, and which certificate it serves is for the assertion to judge.
#[derive(Debug)]
struct AnyCertificate(Vec<SignatureScheme>);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.clone()
    }
}
