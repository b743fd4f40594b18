//! HTTP/1 messages, read without correcting anything in them.

use std::collections::BTreeMap;
use std::io::{self, BufRead, ErrorKind, Read};

use super::assertion::{Lines, MAX_BODY_BYTES};

const MAX_LINE_BYTES: u64 = 1 << 20;
const MAX_HEADERS: usize = 32_768;

#[derive(Clone, Debug, Default)]
pub struct Message {
    start_line: String,
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Message {
    pub fn read_head(stream: &mut impl BufRead) -> io::Result<Self> {
        let mut message = Self { start_line: read_line(stream)?, ..Self::default() };
        for _ in 0..MAX_HEADERS {
            let line = read_line(stream)?;
            match line.split_once(':') {
                Some((name, value)) => message.headers.push((name.into(), value.trim().into())),
                None if line.is_empty() => return Ok(message),
                None => break,
            }
        }
        Err(invalid("the answer is not HTTP/1"))
    }

    /// With no stated length, a response lasts until the connection ends and a request has no body.
    pub fn read_body(&mut self, stream: &mut impl BufRead) -> io::Result<()> {
        if self.header("transfer-encoding").is_some() {
            loop {
                let line = read_line(stream)?;
                match usize::from_str_radix(line.split(';').next().unwrap_or_default(), 16) {
                    Ok(0) => break,
                    Ok(size) => self.read_exactly(size, stream)?,
                    Err(_) => return Err(invalid("a chunk has no size")),
                }
                read_line(stream)?;
            }
            while !read_line(stream)?.is_empty() {}
        } else if let Some(length) = self.header("content-length") {
            let size = length.parse().map_err(|_| invalid("Content-Length is not a number"))?;
            self.read_exactly(size, stream)?;
        } else if self.status().is_some() {
            match stream.take(MAX_BODY_BYTES as u64).read_to_end(&mut self.body) {
                Err(error) if is_timeout(&error) => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    fn read_exactly(&mut self, size: usize, stream: &mut impl Read) -> io::Result<()> {
        if size > MAX_BODY_BYTES - self.body.len() {
            return Err(invalid("the body is too large"));
        }
        match stream.take(size as u64).read_to_end(&mut self.body)? == size {
            true => Ok(()),
            false => Err(closed()),
        }
    }

    pub fn method(&self) -> &str {
        self.start_line.split(' ').next().unwrap_or_default()
    }

    pub fn target(&self) -> &str {
        self.start_line.split(' ').nth(1).unwrap_or_default()
    }

    pub fn status(&self) -> Option<u16> {
        self.target().parse().ok().filter(|_| self.start_line.starts_with("HTTP/"))
    }

    /// All its lines joined, so that an exact expectation also rules out a second line.
    pub fn header(&self, name: &str) -> Option<String> {
        let named = self.headers.iter().filter(|(own, _)| own.eq_ignore_ascii_case(name));
        let values: Vec<_> = named.map(|(_, value)| value.as_str()).collect();
        (!values.is_empty()).then(|| values.join(", "))
    }
}

pub fn header_lines(headers: &BTreeMap<String, Lines>) -> String {
    let lines = headers.iter().flat_map(|(name, Lines(values))| {
        values.iter().map(move |value| format!("{name}: {value}\r\n"))
    });
    lines.collect()
}

pub fn has_header(headers: &BTreeMap<String, Lines>, name: &str) -> bool {
    headers.keys().any(|own| own.eq_ignore_ascii_case(name))
}

pub fn has_body(method: &str, status: u16) -> bool {
    method != "HEAD" && !matches!(status, 100..200 | 204 | 304)
}

pub fn is_timeout(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut)
}

fn read_line(stream: &mut impl BufRead) -> io::Result<String> {
    let mut line = Vec::new();
    stream.take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
    if line.pop() != Some(b'\n') {
        return Err(closed());
    }
    Ok(String::from_utf8_lossy(&line).trim_end_matches('\r').to_owned())
}

fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the connection was closed")
}

fn invalid(message: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, message)
}
