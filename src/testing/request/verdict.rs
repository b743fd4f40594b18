//! Compares what happened with what an assertion expects.

use super::assertion::{Assertion, Expect, Pattern, Patterns};
use super::client::Outcome;
use super::http::{self, Message};
use super::stand_in::{VISIT_HEADER, Visit};

const MAX_SHOWN_CHARACTERS: usize = 200;

#[derive(Default)]
struct Faults(Vec<String>);

pub fn judge(assertion: &Assertion, outcome: &Outcome, visits: &[Visit]) -> Result<(), String> {
    let (expect, mut faults) = (&assertion.expect, Faults::default());
    let response = outcome.response.as_ref().ok();
    let mark = response.and_then(|response| response.header(VISIT_HEADER)?.parse().ok());
    let answering = visits.iter().find(|visit| Some(visit.number) == mark);

    match (&outcome.response, expect.closed == Some(true)) {
        (Ok(response), false) => faults.response(expect, response),
        (Ok(_), true) => faults.add("the connection to close unanswered", "a response"),
        (Err(error), _) if http::is_timeout(error) => faults.add("an outcome", "only silence"),
        (Err(error), false) => faults.add("a response", &format!("none: {error}")),
        (Err(_), true) => {}
    }
    if let Some(pattern) = &expect.certificate
        && !outcome.certificate.iter().any(|name| pattern.accepts(name))
    {
        let served = match outcome.certificate.as_slice() {
            [] => "none".to_owned(),
            names => format!("one for {names:?}"),
        };
        faults.add(&format!("certificate {pattern}"), &served);
    }
    faults.backend(expect, answering, visits);
    for other in &expect.also {
        let own = visits.iter().filter(|visit| visit.server.backend == other.backend);
        let attempts = own.map(|visit| arrival(&other.expect, visit));
        match attempts.min_by_key(|faults| faults.0.len()) {
            Some(Faults(own)) => {
                faults.0.extend(own.iter().map(|fault| format!("at {}, {fault}", other.backend)));
            }
            None => faults.add(&format!("a request at {} too", other.backend), "none"),
        }
    }
    if faults.0.is_empty() {
        return Ok(());
    }
    let request = &assertion.request;
    let scheme = if request.uses_tls() { "https" } else { "http" };
    let host = request.host.as_deref().unwrap_or_default();
    Err(format!(
        "{} {scheme}://{}{}: {} ({})",
        request.method(),
        host.escape_debug(),
        request.path().escape_debug(),
        faults.0.join("; "),
        summary(response, answering, visits)
    ))
}

fn arrival(expect: &Expect, Visit { server, request, .. }: &Visit) -> Faults {
    let mut faults = Faults::default();
    if let Some(pattern) = &expect.server
        && !pattern.accepts(&server.address)
        && !pattern.accepts(&server.name)
    {
        faults.add(&format!("server {pattern}"), &format!("{} at {}", server.name, server.address));
    }
    let has_tls = server.options.contains_key("ssl");
    if expect.server_tls == Some(!has_tls) {
        faults.add(&format!("serverTls {}", !has_tls), &has_tls.to_string());
    }
    faults.named("server option", &expect.server_options, |name| server.options.get(name).cloned());
    faults.text("method", &expect.method, request.method());
    faults.text("path", &expect.path, request.target());
    faults.named("request header", &expect.request_headers, |name| request.header(name));
    faults.text("request body", &expect.request_body, &String::from_utf8_lossy(&request.body));
    faults
}

impl Faults {
    fn add(&mut self, expected: &str, found: &str) {
        self.0.push(format!("expected {expected}, got {found}"));
    }

    fn response(&mut self, expect: &Expect, response: &Message) {
        if let Some(status) = expect.status.filter(|status| Some(*status) != response.status()) {
            self.add(&format!("status {status}"), response.target());
        }
        self.named("response header", &expect.response_headers, |name| response.header(name));
        self.text("body", &expect.body, &String::from_utf8_lossy(&response.body));
    }

    fn backend(&mut self, expect: &Expect, answering: Option<&Visit>, visits: &[Visit]) {
        let is_foreseen =
            |visit: &&Visit| expect.also.iter().any(|other| other.backend == visit.server.backend);
        let answerer = answering.map(|visit| visit.server.backend.as_str());
        match &expect.backend {
            Some(Some(name)) if answerer != Some(name) => {
                return self.add(&format!("backend {name}"), answerer.unwrap_or("none"));
            }
            Some(None) => {
                if let Some(visit) = visits.iter().find(|visit| !is_foreseen(visit)) {
                    self.add("no backend", &visit.server.backend);
                }
            }
            _ => {}
        }
        match answering {
            Some(visit) => self.0.extend(arrival(expect, visit).0),
            None if expect.describes_arrival() => self.add("a server's answer", "none"),
            None => {}
        }
    }

    fn text(&mut self, what: &str, pattern: &Option<Pattern>, found: &str) {
        if let Some(pattern) = pattern.as_ref().filter(|pattern| !pattern.accepts(found)) {
            self.add(&format!("{what} {pattern}"), &shown(found));
        }
    }

    fn named(&mut self, what: &str, patterns: &Patterns, find: impl Fn(&str) -> Option<String>) {
        for (name, pattern) in patterns {
            match (pattern, find(name)) {
                (Some(_), Some(found)) => self.text(&format!("{what} {name}:"), pattern, &found),
                (Some(pattern), None) => self.add(&format!("{what} {name}: {pattern}"), "none"),
                (None, Some(found)) => self.add(&format!("no {what} {name}"), &shown(&found)),
                (None, None) => {}
            }
        }
    }
}

fn shown(text: &str) -> String {
    match text.char_indices().nth(MAX_SHOWN_CHARACTERS) {
        Some((end, _)) => format!("{:?}… ({} bytes)", &text[..end], text.len()),
        None => format!("{text:?}"),
    }
}

fn summary(response: Option<&Message>, answering: Option<&Visit>, visits: &[Visit]) -> String {
    let mut reached: Vec<_> = visits.iter().map(|visit| visit.server.backend.as_str()).collect();
    reached.dedup();
    let reached = if reached.is_empty() { "no server".to_owned() } else { reached.join(", ") };
    match (response.map(Message::target), answering) {
        (Some(status), Some(visit)) => format!("{status} from {}", visit.server.backend),
        (Some(status), None) => format!("{status} from HAProxy, after reaching {reached}"),
        (None, _) => format!("no response, after reaching {reached}"),
    }
}
