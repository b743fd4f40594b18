//! A Unix socket that serves each connection on a thread, until it is dropped.

use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

pub struct Acceptor {
    path: PathBuf,
    stopped: Arc<AtomicBool>,
}

impl Acceptor {
    pub fn start(
        path: PathBuf,
        serve: impl Fn(UnixStream) -> io::Result<()> + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let listener = UnixListener::bind(&path)?;
        let (serve, stopped) = (Arc::new(serve), Arc::new(AtomicBool::new(false)));
        let is_stopped = stopped.clone();
        thread::Builder::new().spawn(move || {
            let incoming = listener.incoming().take_while(|_| !is_stopped.load(Ordering::SeqCst));
            for stream in incoming.flatten() {
                let serve = serve.clone();
                // Whatever goes wrong closes the connection, and HAProxy's answer shows it.
                let _ = thread::Builder::new().spawn(move || serve(stream));
            }
        })?;
        Ok(Self { path, stopped })
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::SeqCst);
        // Wakes the thread.
        let _ = UnixStream::connect(&self.path);
    }
}
