//! One socket that plays every server: it records each request and answers as it was told to.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use rustls::pki_types::PrivateKeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::acceptor::Acceptor;
use super::assertion::Upstream;
use super::http::{self, Message};
use super::isolate::{LUA_BACKEND, STAND_IN_SOCKET, Server};
use super::proxy_protocol;

/// Marks an answer with the number of the visit that caused it.
pub const VISIT_HEADER: &str = "x-bowline-stand-in";
/// On the certificate that a client sees when HAProxy passes TLS through.
const CERTIFICATE_NAME: &str = "stand-in.invalid";
const TLS_HANDSHAKE: u8 = 0x16;
const LATE_VISIT_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub struct Visit {
    pub number: u64,
    pub server: Server,
    pub request: Message,
}

pub struct StandIns {
    shared: Arc<Shared>,
    _acceptor: Acceptor,
}

struct Shared {
    servers: Vec<Server>,
    round: Mutex<Round>,
    visited: Condvar,
}

#[derive(Default)]
struct Round {
    upstream: Upstream,
    visits: Vec<Visit>,
    /// Over all rounds, so that a cached answer is never taken for a new one.
    count: u64,
}

impl StandIns {
    pub fn start(folder: &Path, servers: Vec<Server>) -> io::Result<Self> {
        let shared = Arc::new(Shared { servers, round: Mutex::default(), visited: Condvar::new() });
        let own = shared.clone();
        let path = folder.join(STAND_IN_SOCKET);
        Ok(Self { shared, _acceptor: Acceptor::start(path, move |stream| own.serve(stream))? })
    }

    /// Forgets the visits so far.
    pub fn prepare(&self, upstream: &Upstream) {
        let mut round = self.shared.round.lock();
        round.upstream = upstream.clone();
        round.visits.clear();
    }

    /// The visits, once they are `complete` or it is too late for more.
    pub fn visits_once(&self, complete: impl Fn(&[Visit]) -> bool) -> Vec<Visit> {
        let mut round = self.shared.round.lock();
        let is_waiting = |round: &mut Round| !complete(&round.visits);
        self.shared.visited.wait_while_for(&mut round, is_waiting, LATE_VISIT_PATIENCE);
        std::mem::take(&mut round.visits)
    }
}

impl Shared {
    fn serve(&self, stream: UnixStream) -> io::Result<()> {
        let mut reader = BufReader::new(&stream);
        let known = proxy_protocol::server_index(&mut reader)?.and_then(|i| self.servers.get(i));
        let script = || Server { backend: LUA_BACKEND.into(), ..Server::default() };
        let server = known.cloned().unwrap_or_else(script);
        let is_tls = reader.fill_buf()?.first() == Some(&TLS_HANDSHAKE);
        let plain = Buffered(reader);
        if !is_tls {
            return self.answer(server, plain);
        }
        let connection = tls_connection().map_err(io::Error::other)?;
        self.answer(server, StreamOwned::new(connection, plain))
    }

    fn answer(&self, server: Server, stream: impl Read + Write) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        let mut request = Message::read_head(&mut stream)?;
        // A request that was cut short has still reached the server.
        let (number, upstream) = {
            let mut round = self.round.lock();
            round.count += 1;
            (round.count, round.upstream.clone())
        };
        let completion = request.read_body(&mut stream);
        let own = upstream.backends.get(&server.backend).unwrap_or(&upstream);
        let response = response(own, &upstream, request.method(), number);
        self.round.lock().visits.push(Visit { number, server, request });
        self.visited.notify_all();
        completion?;
        if let Some(delay) = own.delay.or(upstream.delay) {
            thread::sleep(delay.0);
        }
        stream.get_mut().write_all(response.as_bytes())?;
        stream.get_mut().flush()
    }
}

fn response(own: &Upstream, common: &Upstream, method: &str, number: u64) -> String {
    let status = own.status.or(common.status).unwrap_or(200);
    let body = own.body.as_ref().or(common.body.as_ref()).map_or("", String::as_str);
    let mut headers = common.headers.clone();
    headers.retain(|name, _| !http::has_header(&own.headers, name));
    headers.extend(own.headers.clone());
    let reason = ::http::StatusCode::from_u16(status).ok().and_then(|code| code.canonical_reason());
    let mut text = format!("HTTP/1.1 {status} {}\r\n", reason.unwrap_or_default());
    text += &format!("{VISIT_HEADER}: {number}\r\n{}", http::header_lines(&headers));
    let is_framed = ["content-length", "transfer-encoding"].map(|h| http::has_header(&headers, h));
    if !is_framed.contains(&true) && http::has_body("GET", status) {
        text += &format!("content-length: {}\r\n", body.len());
    }
    if status != 101 {
        text += "connection: close\r\n";
    }
    text + "\r\n" + if http::has_body(method, status) { body } else { "" }
}

fn tls_connection() -> anyhow::Result<ServerConnection> {
    let pair = rcgen::generate_simple_self_signed([CERTIFICATE_NAME.to_owned()])?;
    let key = PrivateKeyDer::Pkcs8(pair.signing_key.serialize_der().into());
    #[expect(deprecated, reason = "it is the provider that `main` installs")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(vec![pair.cert.der().clone()], key)?;
    Ok(ServerConnection::new(config.into())?)
}

/// A connection whose first bytes have already been read ahead.
struct Buffered<'a>(BufReader<&'a UnixStream>);

impl Read for Buffered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Buffered<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.get_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
