//! The tables: what kind of child a line is, and when each operation takes its turn.

use super::{Action, Change, Operation, Store};
use crate::haproxy::{Line, SectionKind};

const FILE: u8 = 5;
const SETTING: u8 = 35;
const SERVER: u8 = 40;
const ENTRY: u8 = 70;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shape {
    /// Known by its second word.
    Named,
    /// Known by its place in a list.
    Indexed,
    /// Known by its keyword.
    Setting,
}

fn child_kind(keyword: &str) -> (Shape, u8) {
    match keyword {
        "group" => (Shape::Named, 14),
        "user" => (Shape::Named, 15),
        "server" | "server-template" | "bind" | "dgram-bind" | "nameserver" | "peer" | "mailer"
        | "table" => (Shape::Named, SERVER),
        "acl" => (Shape::Indexed, 50),
        "http-request"
        | "http-response"
        | "http-after-response"
        | "tcp-request"
        | "tcp-response"
        | "quic-initial"
        | "redirect"
        | "use_backend"
        | "use-server"
        | "stick"
        | "http-check"
        | "tcp-check"
        | "capture"
        | "declare"
        | "filter"
        | "log" => (Shape::Indexed, 60),
        _ => (Shape::Setting, SETTING),
    }
}

/// Lines with the same group are compared as one list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Group<'a> {
    pub shape: Shape,
    pub kind: &'a str,
    pub name: Option<&'a str>,
}

impl<'a> Group<'a> {
    pub fn of(section: SectionKind, line: &'a Line) -> Self {
        let skipped = usize::from(matches!(line.keyword(), "no" | "default"));
        let (kind, second) = (line.word(skipped), line.word(skipped + 1));
        let shape = match kind {
            "user" | "group" if section != SectionKind::Userlist => Shape::Setting,
            _ => child_kind(kind).0,
        };
        let is_family = matches!(kind, "option" | "timeout" | "stats" | "errorfile" | "hold");
        Self { shape, kind, name: (shape == Shape::Named || is_family).then_some(second) }
    }
}

pub fn section_priority(kind: SectionKind) -> u8 {
    use SectionKind::*;
    match kind {
        Global | Userlist | CrtStore | LogForward | FcgiApp | Program => 10,
        WafGlobal => 12,
        Peers | Ring | Mailers | Cache | Resolvers | LogProfile | Traces | Acme | Healthcheck
        | BotmgmtProfile | Captcha | WafProfile | DynamicUpdate => 15,
        Defaults => 20,
        HttpErrors => 25,
        Frontend | Backend | Listen | UdpLb => 30,
    }
}

pub fn child_priority(section: SectionKind, keyword: &str) -> u8 {
    child_kind(keyword).1.max(section_priority(section) + 1)
}

pub fn priority(change: &Change) -> u8 {
    match change {
        Change::File { .. } | Change::Certificate { .. } | Change::Preamble => FILE,
        Change::Section { section, .. } => section_priority(section.kind),
        Change::CreateBackend { .. } | Change::DeleteBackend { .. } => {
            section_priority(SectionKind::Backend)
        }
        Change::Server { .. } => SERVER,
        Change::Child { section, kind, .. } => child_priority(section.kind, kind),
        Change::Entry { .. } | Change::ReplaceMap { .. } | Change::CrtListEntry { .. } => ENTRY,
    }
}

/// New files; deletions, children first; creations and updates, parents first; old files.
/// The sort is stable, which keeps the indexes of one list in the order that they were made for.
pub fn plan_order(operation: &Operation) -> (u8, i16) {
    let priority = i16::from(operation.priority);
    match (operation.priority, operation.change.action()) {
        (FILE, Action::Delete) => (3, priority),
        (FILE, _) => (0, priority),
        (_, Action::Delete) => (1, -priority),
        _ => (2, priority),
    }
}

pub fn runtime_order(change: &Change) -> u8 {
    use Action::*;
    match (change, change.action()) {
        (Change::Certificate { store: Store::CaFile | Store::CrlFile, .. }, Create | Update) => 0,
        (Change::Certificate { .. } | Change::File { .. }, Create | Update) => 1,
        (Change::CrtListEntry { .. }, Create) => 2,
        (Change::CreateBackend { .. }, _) => 3,
        (Change::Server { .. }, Create | Update) => 4,
        (Change::Entry { retain: Some(_), .. }, Create) => 5,
        (Change::Entry { .. }, Create) => 6,
        (Change::Entry { .. }, Update) | (Change::ReplaceMap { .. }, _) => 7,
        (Change::Entry { retain: None, .. }, Delete) => 8,
        (Change::Entry { .. }, Delete) => 9,
        (Change::Server { .. }, Delete) => 10,
        (Change::DeleteBackend { .. }, _) => 11,
        (Change::CrtListEntry { .. }, _) => 12,
        (Change::Certificate { .. }, Delete) => 13,
        _ => 14,
    }
}
