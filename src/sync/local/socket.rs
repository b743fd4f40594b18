//! HAProxy's master socket, and through it the current worker's commands.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, io};

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::time::timeout;

use crate::haproxy::Version;

/// How long HAProxy may stay silent in the middle of an exchange.
const PATIENCE: Duration = Duration::from_secs(10);
const RELOAD_PATIENCE: Duration = Duration::from_secs(120);
/// A command and its payload have to fit HAProxy's buffer, less its reserve.
const MAX_COMMAND: usize = 15_000;
/// The master writes its settings before each command, in the same buffer.
const OVERHEAD: usize = 64;
/// From this version on, the master can hand a worker several commands on one connection.
const JOINED_COMMANDS: Version = Version::new(3, 2);
const MAX_SOCKET_PATH: usize = 100;

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// The command had no effect, and the connection is still good.
    #[error("{0}")]
    Refused(String),
    #[error("lost HAProxy's master socket: {0}")]
    Lost(#[from] io::Error),
}

/// One command. Whatever its arguments hold, HAProxy reads no second command in it.
pub struct Command {
    verb_length: usize,
    text: String,
    /// Where the verb and the first argument end. What follows may be secret.
    public: usize,
    has_payload: bool,
    is_sendable: bool,
    tolerated: Option<&'static str>,
}

impl Command {
    pub fn new(verb: impl Into<String>) -> Self {
        let text = verb.into();
        let (verb_length, public) = (text.len(), text.len());
        Self { verb_length, text, public, has_payload: false, is_sendable: true, tolerated: None }
    }

    pub fn arg(mut self, word: &str) -> Self {
        self.is_sendable &= !word.is_empty() && is_one_line(word);
        self.text.push(' ');
        for character in word.chars() {
            if matches!(character, ' ' | '\t' | ';' | '\\' | '<') {
                self.text.push('\\');
            }
            self.text.push(character);
        }
        if self.public == self.verb_length {
            self.public = self.text.len();
        }
        self
    }

    pub fn args(self, words: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        words.into_iter().fold(self, |command, word| command.arg(word.as_ref()))
    }

    /// Adds a line to the payload, unless it is blank: that would end the payload.
    pub fn push_line(&mut self, line: &str) {
        if !self.has_payload {
            self.has_payload = true;
            self.text.push_str(" <<\n");
        }
        if !line.trim_ascii().is_empty() {
            self.is_sendable &= is_one_line(line);
            self.text.push_str(line);
            self.text.push('\n');
        }
    }

    pub fn payload(mut self, text: &str) -> Self {
        self.push_line("");
        text.lines().for_each(|line| self.push_line(line));
        self
    }

    pub fn has_room_for(&self, line: &str) -> bool {
        self.text.len() + line.len() < MAX_COMMAND
    }

    /// Takes a refusal that holds this text for success.
    pub fn tolerating(self, refusal: &'static str) -> Self {
        Self { tolerated: Some(refusal), ..self }
    }

    fn obstacle(&self) -> Option<&'static str> {
        match self.is_sendable {
            false => Some("it holds a control character or an empty word"),
            true => (self.text.len() > MAX_COMMAND).then_some("it is too large for the socket"),
        }
    }

    fn judge(&self, reply: String) -> Reply {
        let reply = if self.has_payload { reply.trim_start_matches("+ ").into() } else { reply };
        // These report their progress, and their failures, with no severity.
        let is_unconfirmed = (self.text.starts_with("commit ssl")
            || self.text.starts_with("add ssl crt-list"))
            && !reply.contains("Success!");
        let is_error = matches!(reply.as_bytes(), [b'[', b'0'..=b'3', b']', b':', ..]);
        let is_unknown = reply.trim_start_matches("[6]: ").starts_with("Unknown command");
        let is_tolerated = self.tolerated.is_some_and(|text| reply.contains(text));
        if is_tolerated || !(is_error || is_unknown || is_unconfirmed) {
            return Ok(reply);
        }
        let cause = match &reply {
            _ if is_unknown => "this version has no such command",
            reply if is_error => &reply[4..],
            reply => reply,
        };
        let cause: Vec<_> = cause.split_whitespace().collect();
        Err(format!("HAProxy refused {self}: {}", cause.join(" ")))
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`", self.text[..self.public].replace(char::is_control, "\u{fffd}"))
    }
}

fn is_one_line(text: &str) -> bool {
    !text.bytes().any(|byte| byte.is_ascii_control() && byte != b'\t')
}

/// HAProxy's answer, or why it refused.
pub type Reply = Result<String, String>;

/// A pid alone repeats, above all in a restarted container.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct WorkerId {
    pid: u32,
    started: String,
}

/// A connection to one worker. The master closes it when it reloads or exits.
pub struct Session {
    socket: PathBuf,
    stream: UnixStream,
    prompt: Vec<u8>,
    pub worker: WorkerId,
    pub version: Version,
}

impl Session {
    pub async fn open(socket: &Path) -> io::Result<Self> {
        let mut stream = connect(socket).await?;
        let mut prompt = String::new();
        for command in ["prompt\n", "set severity-output number\n", "@1\n"] {
            let reply = within(PATIENCE, async {
                stream.write_all(command.as_bytes()).await?;
                let mut reply = Vec::new();
                while !reply.ends_with(b"> ") {
                    read_more(&mut stream, &mut reply).await?;
                }
                Ok(reply)
            });
            prompt = String::from_utf8_lossy(&reply.await?).into_owned();
        }
        let pid = prompt.trim().trim_end_matches('>').parse();
        let pid = pid.map_err(|_| io::Error::other("the master has no worker"))?;
        // While a new worker loads, `@1` is still the old one, and nothing would end its session.
        if is_being_replaced(pid, &ask_master(socket, "show proc\n", PATIENCE).await?) {
            return Err(io::Error::other("the master is in the middle of a reload"));
        }
        let worker = WorkerId { pid, started: String::new() };
        let prompt = format!("\n{pid}> ").into_bytes();
        let mut session =
            Self { socket: socket.to_owned(), stream, prompt, worker, version: Version::LATEST };
        let info = session.ask(Command::new("show info float")).await.map_err(io::Error::other)?;
        let field = |name| {
            let value = info.lines().find_map(|line| line.strip_prefix(name));
            value.ok_or_else(|| io::Error::other("the worker did not describe itself"))
        };
        session.worker.started = field("Start_time_sec: ")?.to_owned();
        session.version = field("Version: ")?.parse().map_err(io::Error::other)?;
        Ok(session)
    }

    pub async fn ask(&mut self, command: Command) -> Result<String, Fault> {
        let reply = self.pipeline(&[command]).await?.pop();
        reply.unwrap_or_else(|| Ok(String::new())).map_err(Fault::Refused)
    }

    /// Asks on a connection of its own, because the master can lose the prompt after a long reply.
    pub async fn list(&self, command: Command) -> Result<String, Fault> {
        if let Some(obstacle) = command.obstacle() {
            return Err(Fault::Refused(format!("cannot send {command}: {obstacle}")));
        }
        let request =
            format!("set severity-output number; @!{} {}\n", self.worker.pid, command.text);
        let reply = ask_master(&self.socket, &request, PATIENCE).await?;
        if reply.trim_start().starts_with("Can't find the target PID") || !reply.ends_with('\n') {
            return Err(io::Error::other("the worker has gone").into());
        }
        command.judge(reply.trim_start().to_owned()).map_err(Fault::Refused)
    }

    /// Sends the commands without waiting, so each runs whatever became of those before it.
    /// After an error the session is out of step, and must be dropped.
    pub async fn pipeline(&mut self, mut commands: &[Command]) -> io::Result<Vec<Reply>> {
        let mut replies = Vec::with_capacity(commands.len());
        let mut buffer = Vec::new();
        while !commands.is_empty() {
            // The master garbles a command that wraps around its buffer, so it gets one bufferful
            // at a time, and answers all of it before the next.
            let mut size = 0;
            let fitting = commands.iter().take_while(|command| {
                size += command.text.len() + OVERHEAD;
                size <= MAX_COMMAND
            });
            let (window, rest) = commands.split_at(fitting.count().max(1));
            commands = rest;
            let can_join = |command: &Command| !command.has_payload && command.obstacle().is_none();
            if window.len() > 1 && self.version >= JOINED_COMMANDS && window.iter().all(can_join) {
                replies.extend(self.send_joined(window).await?);
                continue;
            }
            let sendable = window.iter().filter(|command| command.obstacle().is_none());
            let request: String = sendable.flat_map(|command| [&command.text, "\n"]).collect();
            within(PATIENCE, self.stream.write_all(request.as_bytes())).await?;
            for command in window {
                replies.push(match command.obstacle() {
                    Some(obstacle) => Err(format!("cannot send {command}: {obstacle}")),
                    None => command.judge(self.read_reply(&mut buffer).await?),
                });
            }
        }
        Ok(replies)
    }

    /// The master otherwise connects to the worker anew for each command. The tunnel is not kept
    /// open, because a worker with a client on its socket does not stop.
    async fn send_joined(&mut self, commands: &[Command]) -> io::Result<Vec<Reply>> {
        let mut request = format!("@@!{} set severity-output number", self.worker.pid);
        request.extend(commands.iter().flat_map(|command| ["; ", &command.text]));
        request.push('\n');
        within(PATIENCE, self.stream.write_all(request.as_bytes())).await?;
        let answer = self.read_reply(&mut Vec::new()).await? + "\n";
        // An empty line ends each reply.
        let mut replies = vec![String::new()];
        for line in answer.split_inclusive('\n') {
            match replies.last_mut().filter(|_| line != "\n") {
                Some(reply) => reply.push_str(line),
                None => replies.push(String::new()),
            }
        }
        match replies.get(1..replies.len() - 1).filter(|own| own.len() == commands.len()) {
            Some(own) => {
                Ok(commands.iter().zip(own).map(|(one, reply)| one.judge(reply.clone())).collect())
            }
            None => Err(io::Error::other("the worker did not answer each command")),
        }
    }

    /// Resolves once the master has closed the connection. Cancel-safe.
    pub async fn closed(&self) {
        while self.stream.readable().await.is_ok() && !self.is_closed() {}
    }

    pub fn is_closed(&self) -> bool {
        match self.stream.try_read(&mut [0; 64]) {
            Ok(length) => length == 0,
            Err(error) => error.kind() != io::ErrorKind::WouldBlock,
        }
    }

    async fn read_reply(&mut self, buffer: &mut Vec<u8>) -> io::Result<String> {
        let prompt = self.prompt.as_slice();
        let mut searched = 0;
        loop {
            let found =
                buffer[searched..].windows(prompt.len()).position(|window| window == prompt);
            if let Some(end) = found.map(|offset| searched + offset) {
                let reply = String::from_utf8_lossy(&buffer[..end]).into_owned();
                buffer.drain(..end + prompt.len());
                return Ok(reply);
            }
            if buffer.ends_with(b"\nmaster> ") {
                return Err(io::Error::other("the worker has gone"));
            }
            searched = buffer.len().saturating_sub(prompt.len());
            within(PATIENCE, read_more(&mut self.stream, buffer)).await?;
        }
    }
}

fn is_being_replaced(worker: u32, processes: &str) -> bool {
    let listed = processes.lines().skip_while(|line| *line != "# workers").skip(1);
    let pids = listed.map_while(|line| line.split_whitespace().next()?.parse::<u32>().ok());
    let current: Vec<_> = pids.collect();
    !current.is_empty() && !current.contains(&worker)
}

async fn read_more(stream: &mut UnixStream, buffer: &mut Vec<u8>) -> io::Result<()> {
    buffer.reserve(4096);
    match stream.read_buf(buffer).await? {
        0 => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the master closed the connection")),
        _ => Ok(()),
    }
}

/// Has the master load the files again. A refusal holds HAProxy's alerts.
pub async fn reload(socket: &Path) -> Result<(), Fault> {
    let answer = ask_master(socket, "reload\n", RELOAD_PATIENCE).await?;
    match answer.lines().find_map(|line| line.strip_prefix("Success=")) {
        Some("1") => Ok(()),
        Some(_) => Err(Fault::Refused(alerts(answer.lines()))),
        None => Err(io::Error::other("the master did not say whether it reloaded").into()),
    }
}

/// The alerts in HAProxy's log, without their prefixes.
pub fn alerts<'a>(log: impl Iterator<Item = &'a str>) -> String {
    let alerts = log.filter(|line| line.starts_with("[ALERT]"));
    let alerts: Vec<_> =
        alerts.map(|line| line.split_once(") : ").map_or(line, |(_, text)| text)).collect();
    if alerts.is_empty() { "it gave no reason".to_owned() } else { alerts.join("\n") }
}

/// The master's pid in its own namespace, or nothing when no master listens.
pub async fn master_pid(socket: &Path) -> io::Result<Option<i32>> {
    use io::ErrorKind::{ConnectionRefused, NotFound};
    let processes = match ask_master(socket, "show proc\n", PATIENCE).await {
        Err(error) if matches!(error.kind(), NotFound | ConnectionRefused) => return Ok(None),
        answer => answer?,
    };
    let pid = processes.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        words.next()?.parse().ok().filter(|_| words.next() == Some("master"))
    });
    pid.map(Some).ok_or_else(|| io::Error::other("it does not answer like an HAProxy master"))
}

/// Sends one line on a connection of its own, and returns the whole answer.
pub async fn ask_master(socket: &Path, command: &str, limit: Duration) -> io::Result<String> {
    let mut stream = connect(socket).await?;
    within(limit, async {
        stream.write_all(command.as_bytes()).await?;
        stream.shutdown().await?;
        let mut answer = Vec::new();
        stream.read_to_end(&mut answer).await?;
        Ok(String::from_utf8_lossy(&answer).into_owned())
    })
    .await
}

async fn connect(socket: &Path) -> io::Result<UnixStream> {
    match socket.parent().zip(socket.file_name()) {
        // A socket's address is short, so a deep folder is named by a descriptor.
        Some((folder, name)) if socket.as_os_str().len() > MAX_SOCKET_PATH => {
            let folder = File::open(folder)?;
            let short = Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()).join(name);
            within(PATIENCE, UnixStream::connect(short)).await
        }
        _ => within(PATIENCE, UnixStream::connect(socket)).await,
    }
}

async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(limit, work).await.unwrap_or_else(|_| {
        Err(io::Error::new(io::ErrorKind::TimedOut, format!("no answer within {limit:?}")))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_is_being_replaced_once_another_is_listed_as_current() {
        let listing =
            "#<PID> <type>\n1 master 1\n# workers\n9 worker 0\n# old workers\n7 worker 1\n";
        assert!(is_being_replaced(7, listing) && !is_being_replaced(9, listing));
        assert!(!is_being_replaced(7, "1 master 1\n# workers\n# old workers\n7 worker 1\n"));
    }
}
