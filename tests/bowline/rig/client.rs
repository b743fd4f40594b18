//! An HTTP/1.1 client for loopback. Unlike a library's, it sends paths and hosts exactly as they are written.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::sync::Arc;

use rustls::client::Tls12Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::version::TLS12;
use rustls::{
    ClientConfig, ClientConnection, DEFAULT_VERSIONS, DigitallySignedStruct, SignatureScheme,
    StreamOwned, SupportedProtocolVersion,
};

use super::PATIENCE;
use super::pod::Echo;

#[derive(Clone, Debug)]
pub struct Request {
    pub tls: bool,
    address: Option<SocketAddr>,
    /// Shared by its connections, with their sessions.
    resumption: Option<Arc<ClientConfig>>,
    method: &'static str,
    host: String,
    path: String,
    headers: String,
    body: String,
}

/// A GET of `host/path`.
pub fn http(url: &str) -> Request {
    let (host, path) = url.split_once('/').unwrap_or((url, ""));
    Request {
        tls: false,
        address: None,
        resumption: None,
        method: "GET",
        host: host.to_owned(),
        path: format!("/{path}"),
        headers: String::new(),
        body: String::new(),
    }
}

/// A GET of `host/path` over TLS, with the host as SNI.
pub fn https(url: &str) -> Request {
    Request { tls: true, ..http(url) }
}

#[derive(Debug, Default)]
pub struct Reply {
    /// Zero when no whole reply came; `body` then says why.
    pub status: u16,
    pub headers: BTreeMap<String, String>,
    pub body: String,
    /// The server's certificate, in DER.
    pub certificate: Vec<u8>,
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }

    /// What the Pod saw. Empty if no Pod answered.
    pub fn echo(&self) -> Echo {
        serde_json::from_str(&self.body).unwrap_or_default()
    }
}

impl Request {
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers += &format!("{name}: {value}\r\n");
        self
    }

    /// Aims it at a listener other than the controller's HTTP and HTTPS ports.
    pub fn at(self, address: impl Into<SocketAddr>) -> Self {
        Self { address: Some(address.into()), ..self }
    }

    /// Offers the id of its last TLS 1.2 session, whichever port gave it.
    pub fn resuming(self) -> Self {
        let mut config = client(&[&TLS12]);
        config.resumption = config.resumption.tls12_resumption(Tls12Resumption::SessionIdOnly);
        Self { resumption: Some(config.into()), ..self }
    }

    pub fn with_body(self, method: &'static str, body: &str) -> Self {
        Self { method, body: body.to_owned(), ..self }
            .header("Content-Length", &body.len().to_string())
    }

    /// Sends the request on a new connection.
    pub fn send(&self, port: u16) -> Reply {
        self.try_send(port)
            .unwrap_or_else(|error| Reply { body: error.to_string(), ..Reply::default() })
    }

    fn connect(&self, port: u16) -> io::Result<TcpStream> {
        let stream =
            TcpStream::connect(self.address.unwrap_or((Ipv4Addr::LOCALHOST, port).into()))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(stream)
    }

    fn try_send(&self, port: u16) -> io::Result<Reply> {
        let mut tcp = self.connect(port)?;
        if !self.tls {
            return self.exchange(&mut tcp);
        }
        let config = self.resumption.clone().unwrap_or_else(|| client(DEFAULT_VERSIONS).into());
        let name = ServerName::try_from(self.host.clone()).map_err(io::Error::other)?;
        let mut tls =
            StreamOwned::new(ClientConnection::new(config, name).map_err(io::Error::other)?, tcp);
        let reply = self.exchange(&mut tls)?;
        let certificate =
            tls.conn.peer_certificates().map(|chain| chain[0].to_vec()).unwrap_or_default();
        Ok(Reply { certificate, ..reply })
    }

    fn exchange(&self, stream: &mut (impl Read + Write)) -> io::Result<Reply> {
        let Self { method, host, path, headers, body, .. } = self;
        stream.write_all(
            format!("{method} {path} HTTP/1.1\r\nHost: {host}\r\n{headers}\r\n{body}").as_bytes(),
        )?;
        let mut reader = BufReader::new(stream);
        let first = read_line(&mut reader)?;
        let status = first.split(' ').nth(1).and_then(|code| code.parse().ok());
        let status =
            status.ok_or_else(|| io::Error::other(format!("not a status line: {first:?}")))?;
        let headers = parse_headers(
            (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()),
        );
        let body = if status == 101 { Vec::new() } else { read_body(&mut reader, &headers)? };
        Ok(Reply {
            status,
            headers,
            body: String::from_utf8_lossy(&body).into_owned(),
            certificate: Vec::new(),
        })
    }

    /// Makes a WebSocket handshake and returns the stream, on which a Pod echoes bytes.
    pub fn upgrade(self, port: u16) -> TcpStream {
        let mut stream = self.connect(port).unwrap();
        let request = self
            .header("Connection", "Upgrade")
            .header("Upgrade", "websocket")
            .header("Sec-WebSocket-Version", "13")
            .header("Sec-WebSocket-Key", "Ym93bGluZSB0ZXN0IGtleQ==");
        assert_eq!(request.exchange(&mut stream).unwrap().status, 101);
        stream
    }
}

#[track_caller]
pub fn assert_echoes(stream: &mut TcpStream, text: &str) {
    stream.write_all(format!("{text}\n").as_bytes()).unwrap();
    assert_eq!(read_line(&mut BufReader::new(stream)).unwrap(), text);
}

fn read_line(reader: &mut impl BufRead) -> io::Result<String> {
    reader.lines().next().unwrap_or_else(|| Err(io::ErrorKind::UnexpectedEof.into()))
}

/// Lowers the names, and joins repeated headers with commas.
pub fn parse_headers(lines: impl Iterator<Item = String>) -> BTreeMap<String, String> {
    let mut headers = BTreeMap::<String, String>::new();
    for line in lines {
        let (name, value) = line.split_once(':').unwrap_or((&line, ""));
        let value = value.trim();
        headers
            .entry(name.to_lowercase())
            .and_modify(|all| *all += &format!(",{value}"))
            .or_insert(value.to_owned());
    }
    headers
}

fn read_body(reader: &mut impl BufRead, headers: &BTreeMap<String, String>) -> io::Result<Vec<u8>> {
    let mut body = Vec::new();
    if let Some(length) = headers.get("content-length") {
        body.resize(length.parse().map_err(io::Error::other)?, 0);
        reader.read_exact(&mut body)?;
    } else if headers.contains_key("transfer-encoding") {
        while let size @ 1.. =
            u64::from_str_radix(&read_line(reader)?, 16).map_err(io::Error::other)?
        {
            reader.take(size).read_to_end(&mut body)?;
            read_line(reader)?;
        }
    } else {
        reader.read_to_end(&mut body)?;
    }
    Ok(body)
}

fn client(versions: &[&'static SupportedProtocolVersion]) -> ClientConfig {
    ClientConfig::builder_with_provider(Arc::new(provider()))
        .with_protocol_versions(versions)
        .unwrap()
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyCertificate))
        .with_no_client_auth()
}

#[allow(deprecated, reason = "ring is the only provider that the crate builds")]
pub fn provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Tests compare the certificate itself, so any is let through.
#[derive(Debug)]
struct AnyCertificate;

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
        provider().signature_verification_algorithms.supported_schemes()
    }
}
