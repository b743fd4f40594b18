//! A way into a listener for HAProxy's own servers and scripts that send no PROXY header.

use std::io::{self, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::thread;

use super::acceptor::Acceptor;
use super::isolate::Listener;
use super::proxy_protocol;

pub fn start(folder: &Path, listener: &Listener) -> io::Result<Acceptor> {
    let target = folder.join(&listener.socket);
    let port = listener.ports.as_ref().map_or(0, |ports| *ports.start());
    let at = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let header = match listener.accepts_proxy {
        true => Vec::new(),
        false => proxy_protocol::header(at(1), at(port)),
    };
    Acceptor::start(folder.join(listener.relay()), move |caller| {
        let mut haproxy = UnixStream::connect(&target)?;
        haproxy.write_all(&header)?;
        thread::scope(|scope| {
            thread::Builder::new().spawn_scoped(scope, || copy(&caller, &haproxy))?;
            copy(&haproxy, &caller)
        })
    })
}

fn copy(mut from: &UnixStream, mut to: &UnixStream) -> io::Result<()> {
    let copied = io::copy(&mut from, &mut to);
    copied.and(to.shutdown(Shutdown::Write))
}
