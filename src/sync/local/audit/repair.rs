//! Puts right what an audit found, against the bundle that the worker should run by now.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::finding::{Finding, Map};
use crate::bundle::Bundle;
use crate::metrics;
use crate::plan::{Action, Change, Hidden};
use crate::sync::local::commands::{Failure, Runner, Trust, set_server, store_command};
use crate::sync::local::contents;
use crate::sync::local::reaper::{BACKEND_GRACE, DRAIN, Detail, Leftover, Reaper};
use crate::sync::local::socket::{Command, Fault, Session};

/// A refusal says what differs and needs a reload.
pub async fn repair(
    findings: Vec<Finding>,
    session: &mut Session,
    reaper: &mut Reaper,
    bundle: &Bundle,
) -> Result<(), Fault> {
    let (commands, changes, maps, stops) = Default::default();
    let mut repairs = Repairs { reaper, bundle, commands, changes, maps, stops };
    for finding in findings {
        repairs
            .take(finding)
            .map_err(|what| Fault::Refused(format!("HAProxy has drifted: {what}")))?;
    }
    let Repairs { commands, mut changes, maps, stops, .. } = repairs;
    changes.extend(maps.values().filter_map(|map| replacement(map, bundle)));
    // The runner takes TLS files first.
    changes.sort_by_key(|change| !matches!(change, Change::Certificate { .. }));
    changes.iter().for_each(announce);
    send(session, &commands).await?;
    let mut runner = Runner::new(session, reaper, [bundle, bundle], Trust::Doubtful);
    runner.run(changes.iter().collect()).await.map_err(|failure| match failure {
        Failure::Tls { reason, .. } => Fault::Refused(reason),
        Failure::Partial(fault) => fault,
    })?;
    send(session, &stops).await
}

async fn send(session: &mut Session, commands: &[Command]) -> Result<(), Fault> {
    let replies = session.pipeline(commands).await?;
    replies.into_iter().try_for_each(|reply| reply.map(drop).map_err(Fault::Refused))
}

struct Repairs<'a> {
    reaper: &'a mut Reaper,
    bundle: &'a Bundle,
    commands: Vec<Command>,
    changes: Vec<Change>,
    /// The maps to replace, by reference.
    maps: BTreeMap<String, Arc<Map>>,
    /// For servers that may be all that their backend has until the rest is repaired.
    stops: Vec<Command>,
}

impl Repairs<'_> {
    /// Fails with what only a reload can repair.
    fn take(&mut self, finding: Finding) -> Result<(), String> {
        let is_held = finding.item().is_some_and(|item| self.reaper.holds(&item));
        match finding {
            Finding::OpenTransaction { store, name } => {
                self.commands
                    .push(store_command("abort", store).arg(&name).tolerating("No ongoing"));
            }
            Finding::ExtraServer { backend, name, is_serving } => {
                if is_serving {
                    announce(format_args!("delete server {backend}/{name}"));
                    let maint = set_server(&backend, &name, ["state", "maint"]);
                    self.stops.push(maint.tolerating("No such"));
                }
                let server = Leftover::server(&backend, &name);
                let is_going = self.reaper.holds(&Leftover::Backend(backend));
                let wait = if is_going { BACKEND_GRACE } else { DRAIN };
                self.reaper.add(server, Detail::Unknown, wait);
            }
            _ if is_held => {}
            Finding::UnusedTls { store, name } => {
                self.reaper.add(Leftover::Tls(store, name), Detail::Unknown, DRAIN);
            }
            Finding::WrongTls { store, name: reference, path } => {
                if let content @ Some(_) = self.bundle.files.get(&path).cloned() {
                    let action = Action::Update;
                    self.changes.push(Change::Certificate {
                        action,
                        store,
                        path,
                        reference,
                        content,
                    });
                }
            }
            Finding::WrongCrtList { path, .. } => {
                return Err(format!("the entries of {path} differ"));
            }
            Finding::MissingBackend(name) => return Err(format!("backend {name} is missing")),
            Finding::UnpublishedBackend(name) => {
                announce(format_args!("publish backend {name}"));
                self.commands.push(Command::new("publish backend").arg(&name));
            }
            Finding::ExtraBackend(name) => {
                self.reaper.add(Leftover::Backend(name), Detail::Unknown, BACKEND_GRACE);
            }
            Finding::MissingServer { backend, name, is_addable: false, .. } => {
                return Err(format!("server {backend}/{name} is missing"));
            }
            Finding::MissingServer { backend, name, wanted, .. } => {
                self.changes.push(Change::Server { backend, name, old: None, new: Some(wanted) });
            }
            Finding::WrongServer { backend, name, wanted } => {
                let (old, new) = (Some(wanted.clone()), Some(wanted));
                self.changes.push(Change::Server { backend, name, old, new });
            }
            Finding::ExtraEntry { map, key, value } => {
                match self.bundle.files.get(&map.path).and_then(|document| document.retain) {
                    Some(retain) => {
                        let entry = Leftover::entry(&map.reference, &key, map.acl);
                        self.reaper.add(entry, Detail::Value(value), retain);
                    }
                    None => self.replace(map),
                }
            }
            Finding::WrongEntry { map, .. } | Finding::WrongOrder(map) => self.replace(map),
        }
        Ok(())
    }

    fn replace(&mut self, map: Arc<Map>) {
        self.maps.insert(map.reference.clone(), map);
    }
}

fn replacement(Map { path, reference, acl }: &Map, bundle: &Bundle) -> Option<Change> {
    let entries = contents::entries(bundle.files.get(path)?, *acl);
    let entries = entries.map(|(key, value)| (key.into(), Hidden(value.into()))).collect();
    Some(Change::ReplaceMap {
        path: path.clone(),
        reference: reference.clone(),
        acl: *acl,
        entries,
    })
}

fn announce(repair: impl std::fmt::Display) {
    metrics::REPAIRS.inc();
    tracing::warn!("HAProxy has drifted; repair: {repair}");
}
