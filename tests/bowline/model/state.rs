//! What an HAProxy says that it runs.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use super::manifests::SOCKET;
use crate::rig::PATIENCE;

/// `srv_op_state`, for a server that gets no requests.
const STOPPED: &str = "0";

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Thing {
    /// A map and a key.
    Entry(String, String),
    Backend(String),
    Server(String, String),
    Certificate(String),
    /// A crt-list and a line.
    Listed(String, String),
}

/// Each thing's details, once for each time that it is there.
#[derive(Default)]
pub struct State(BTreeMap<Thing, Vec<String>>);

pub fn ask(socket: &Path, command: &str) -> io::Result<String> {
    let mut stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("{command}\n").as_bytes())?;
    let reply = io::read_to_string(stream)?;
    if reply.is_empty() { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(reply) }
}

impl State {
    pub fn read(folder: &Path) -> io::Result<Self> {
        let rows = |command: &str| {
            let reply = ask(&folder.join(SOCKET), command)?;
            let lines = reply.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
            io::Result::Ok(lines.map(str::to_owned).collect::<Vec<_>>())
        };
        let mut state = Self::default();
        let mut add = |thing, details: &str| state.0.entry(thing).or_default().push(details.into());

        for map in rows("show map")?.iter().filter_map(|row| row.split(['(', ')']).nth(1)) {
            for row in rows(&format!("show map {map}"))? {
                let mut words = row.splitn(3, ' ').skip(1);
                let key = words.next().unwrap_or_default();
                add(Thing::Entry(map.into(), key.into()), words.next().unwrap_or_default());
            }
        }
        for row in rows("show stat -1 2 -1")? {
            let name = row.split(',').next().unwrap_or_default();
            let details = if row.contains("UNPUB") { "unpublished" } else { "published" };
            add(Thing::Backend(name.into()), details);
        }
        for row in rows("show servers state")? {
            let row: Vec<_> = row.split(' ').collect();
            if let [_, backend, _, name, address, state, _, weight, ..] = row[..] {
                let state = if state == STOPPED { "stopped" } else { "serving" };
                let details = format!("{state} {address}:{} weight {weight}", row[18]);
                add(Thing::Server(backend.into(), name.into()), &details);
            }
        }
        for name in rows("show ssl cert")? {
            let mut details = rows(&format!("show ssl cert {name}"))?;
            details.retain(|row| row.starts_with("Status:") || row.starts_with("SHA1"));
            add(Thing::Certificate(name), &details.join(", "));
        }
        for list in rows("show ssl crt-list")? {
            for line in rows(&format!("show ssl crt-list {list}"))? {
                add(Thing::Listed(list.clone(), line), "");
            }
        }
        Ok(state)
    }

    /// A listing whose form has changed would otherwise be read as empty, and always agree.
    pub fn has_each_kind(&self) -> bool {
        let kinds = self.0.keys().map(std::mem::discriminant);
        kinds.collect::<std::collections::HashSet<_>>().len() == 5
    }

    /// With `may_linger`, what is draining or retained is no difference.
    pub fn differences(&self, fresh: &Self, may_linger: bool) -> Vec<String> {
        let things: BTreeSet<_> = self.0.keys().chain(fresh.0.keys()).collect();
        let difference = |thing| match (self.0.get(thing), fresh.0.get(thing)) {
            (Some(own), None) if may_linger && lingers(thing, own, fresh) => None,
            (own, fresh) => {
                (own != fresh).then(|| format!("{thing:?} is {own:?} live, and {fresh:?} fresh"))
            }
        };
        things.into_iter().filter_map(difference).collect()
    }
}

/// Whether something that only the live HAProxy has is out of a new request's reach. No route
/// leads to an extra backend or policy, since the maps of routes have to be equal.
fn lingers(thing: &Thing, details: &[String], fresh: &State) -> bool {
    let [details] = details else { return false };
    match thing {
        Thing::Entry(map, _) => map.ends_with("policies.map"),
        Thing::Backend(_) => true,
        Thing::Server(backend, _) => {
            details.starts_with("stopped")
                || !fresh.0.contains_key(&Thing::Backend(backend.clone()))
        }
        Thing::Certificate(_) => ["Unused", "Empty"].iter().any(|word| details.contains(word)),
        Thing::Listed(..) => false,
    }
}
