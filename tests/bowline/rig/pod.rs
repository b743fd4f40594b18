//! Servers that stand in for an application's Pods.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{IpAddr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::thread;

use base64::prelude::{BASE64_STANDARD, Engine};
use parking_lot::Mutex;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use serde::{Deserialize, Serialize};

use super::{PATIENCE, within};

/// What a Pod answers with: who it is, and the request as it arrived.
#[derive(Debug, Default, Deserialize, Serialize)]
pub struct Echo {
    pub pod: String,
    pub path: String,
    pub headers: BTreeMap<String, String>,
}

/// Echoes requests, echoes bytes after an upgrade, and keeps a request for `/hold` waiting until released.
#[derive(Clone)]
pub struct Pod {
    pub address: SocketAddr,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    stopped: AtomicBool,
    holding: AtomicBool,
    connections: Mutex<Vec<Weak<TcpStream>>>,
}

impl Pod {
    pub fn start(ip: IpAddr, port: u16) -> io::Result<Self> {
        let listener = TcpListener::bind((ip, port))?;
        let pod = Self { address: listener.local_addr()?, state: Arc::default() };
        let server = pod.clone();
        thread::spawn(move || server.accept(&listener));
        Ok(pod)
    }

    pub fn name(&self) -> String {
        self.address.to_string()
    }

    pub fn is_holding(&self) -> bool {
        self.state.holding.load(SeqCst)
    }

    pub fn release(&self) {
        self.state.holding.store(false, SeqCst);
    }

    /// Finishes the requests in hand and takes no more.
    pub fn stop(&self) {
        if self.state.stopped.swap(true, SeqCst) {
            return;
        }
        self.release();
        // Wakes the accepting thread.
        let _ = TcpStream::connect(self.address);
        for connection in self.state.connections.lock().iter().filter_map(Weak::upgrade) {
            let _ = connection.shutdown(Shutdown::Read);
        }
    }

    fn accept(&self, listener: &TcpListener) {
        for stream in listener.incoming().flatten().take_while(|_| !self.state.stopped.load(SeqCst))
        {
            let (pod, stream) = (self.clone(), Arc::new(stream));
            self.state.connections.lock().push(Arc::downgrade(&stream));
            thread::spawn(move || pod.serve(&stream));
        }
    }

    fn serve(&self, mut stream: &TcpStream) -> io::Result<()> {
        let mut reader = BufReader::new(stream);
        while let Some(echo) = self.read_request(&mut reader) {
            if let Some(key) = echo.headers.get("sec-websocket-key") {
                stream.write_all(accept_websocket(key).as_bytes())?;
                return io::copy(&mut reader, &mut stream).map(drop);
            }
            if echo.path == "/hold" {
                self.state.holding.store(true, SeqCst);
                within(PATIENCE, || !self.is_holding());
            }
            let server = if echo.path == "/branded" { "Server: pod\r\n" } else { "" };
            let body = serde_json::to_string(&echo)?;
            let reply =
                format!("HTTP/1.1 200 OK\r\n{server}Content-Length: {}\r\n\r\n{body}", body.len());
            stream.write_all(reply.as_bytes())?;
        }
        Ok(())
    }

    fn read_request(&self, reader: &mut impl BufRead) -> Option<Echo> {
        let mut lines = reader.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let path = lines.next()?.split(' ').nth(1)?.to_owned();
        Some(Echo { pod: self.name(), path, headers: super::client::parse_headers(lines) })
    }
}

/// HAProxy checks the answer to the key, which RFC 6455 defines.
fn accept_websocket(key: &str) -> String {
    let salted = format!("{key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11");
    let answer = BASE64_STANDARD.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, salted.as_bytes()));
    let head = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket";
    format!("{head}\r\nSec-WebSocket-Accept: {answer}\r\n\r\n")
}
