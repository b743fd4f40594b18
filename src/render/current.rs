//! `currentConfig`: what was last deployed, parsed only if a template asks.

use std::sync::{Arc, OnceLock};

use minijinja::Value;

use super::value::record;
use crate::bundle::{Bundle, CONFIG, Document};
use crate::haproxy::{self, Line, Section};

pub struct Current {
    config: Document,
    parsed: OnceLock<Value>,
}

impl PartialEq for Current {
    fn eq(&self, other: &Self) -> bool {
        self.config == other.config
    }
}

impl Current {
    pub fn of(deployed: &Bundle) -> Option<Arc<Self>> {
        let config = deployed.files.get(CONFIG)?.clone();
        Some(Arc::new(Self { config, parsed: OnceLock::new() }))
    }

    pub fn value(&self) -> Value {
        let parse = || {
            let text = self.config.text();
            let config = haproxy::parse(&text).unwrap_or_default();
            let backends = config.sections.iter().filter(|section| section.kind.is_backend());
            record([
                ("sections", config.sections.iter().map(section).collect()),
                ("backends", record(backends.map(|backend| (backend.name(), section(backend))))),
            ])
        };
        self.parsed.get_or_init(parse).clone()
    }
}

fn section(section: &Section) -> Value {
    let words = |line: &Line| line.words.iter().map(|word| &**word).collect::<Value>();
    let servers = section.statements().filter(|line| line.keyword() == "server");
    record([
        ("kind", section.kind.keyword().into()),
        ("name", section.name().into()),
        ("lines", section.statements().map(words).collect()),
        ("servers", servers.map(server).collect()),
    ])
}

fn server(line: &Line) -> Value {
    let (address, port) = line.word(2).rsplit_once(':').unwrap_or((line.word(2), ""));
    record([
        ("name", line.word(1).into()),
        ("address", address.trim_matches(['[', ']']).into()),
        ("port", port.parse::<u16>().ok().into()),
        ("disabled", line.words.iter().skip(3).any(|word| &**word == "disabled").into()),
    ])
}
