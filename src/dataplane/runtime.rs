//! The runtime lane: the operations that the API can make on a running worker.

use std::collections::HashMap;
use std::time::Duration;

use http::Method;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::client::{Capabilities, Client, Request, encode};
use super::error::{Cause, Error, Stage, unless};
use super::{model, storage};
use crate::bundle::Document;
use crate::plan::{Action, Change, Lane, Operation, Plan, Server, Store};

/// How long a server in maintenance gets to finish its requests before each try at deleting it.
const DRAIN: Duration = Duration::from_secs(2);
/// The API refuses these in a path, however they are encoded.
const NOT_IN_URLS: [char; 10] = ['<', '>', '*', ';', '$', '#', '&', '{', '}', '"'];
const MAX_RETAIN: Duration = Duration::from_secs(365 * 24 * 3600);

/// Why an operation needs a reload on this target.
pub fn obstacle(operation: &Operation, target: Capabilities) -> Option<String> {
    if let Lane::Reload(reason) = &operation.lane {
        return Some(reason.clone());
    }
    let reason = match &operation.change {
        Change::Server { name, old: None, new: Some(new), .. } => {
            if !new.has_check() && !new.has_agent_check() {
                return model::runtime_server(name, new).err();
            }
            "the API cannot start the checks of a new server"
        }
        Change::Entry { acl: false, key, old, new, retain, .. } => {
            let is_awkward = |text: &str| {
                text.is_empty() || text.starts_with(['#', '@']) || text.contains([';', '\t', '<'])
            };
            let is_in_url = old.is_some() || retain.is_some();
            let fits_url = !key.contains(NOT_IN_URLS) && key != "." && key != "..";
            if !is_awkward(key)
                && !new.as_deref().is_some_and(is_awkward)
                && (fits_url || !is_in_url)
            {
                return None;
            }
            "the API cannot pass this entry to HAProxy"
        }
        Change::Certificate { action: Action::Update, .. } if !target.replaces_certificates() => {
            "the API replaces certificates at run time from version 3.2"
        }
        Change::Certificate { action: Action::Update | Action::Delete, .. }
        | Change::Server { .. }
        | Change::File { .. } => return None,
        Change::Certificate { .. } | Change::CrtListEntry { .. } => {
            "the API cannot load a certificate under its path at run time"
        }
        Change::Entry { .. } | Change::ReplaceMap { .. } => {
            "the API cannot change this file safely at run time"
        }
        _ => "the API cannot add or delete backends at run time",
    };
    Some(reason.to_owned())
}

/// The first operation that forces a reload, and why it does.
pub fn reload_reason(plan: &Plan, target: Capabilities) -> Option<String> {
    let reason = |operation| Some(format!("{operation} ({})", obstacle(operation, target)?));
    plan.operations.iter().find_map(reason)
}

/// The `X-Runtime-Actions` that update servers on an API whose runtime route cannot.
pub fn actions(plan: &Plan, target: Capabilities) -> String {
    let (mut first, mut last) = (Vec::new(), Vec::new());
    for operation in plan.operations.iter().filter(|_| !target.moves_servers()) {
        let Change::Server { backend, name, old: Some(old), new: Some(new) } = &operation.change
        else {
            continue;
        };
        let actions = if new.is_disabled() { &mut last } else { &mut first };
        let state = format!("SetServerState {backend} {name} {}", admin_state(new));
        actions.extend(new.is_disabled().then(|| state.clone()));
        if let Some(to) = new.socket_address().filter(|to| old.socket_address() != Some(*to)) {
            actions.push(format!("SetServerAddr {backend} {name} {} {}", to.ip(), to.port()));
        }
        if old.weight() != new.weight() {
            actions.push(format!("SetServerWeight {backend} {name} {}", new.weight()));
        }
        actions.extend((old.is_disabled() && !new.is_disabled()).then_some(state));
    }
    first.append(&mut last);
    first.join(";")
}

/// What the worker still holds and is to lose later, by its route: servers that are draining,
/// and retained map entries.
#[derive(Default)]
pub struct Leftovers(HashMap<String, (Instant, Option<Server>)>);

impl Leftovers {
    pub fn next_due(&self) -> Option<Instant> {
        self.0.values().map(|(due, _)| *due).min()
    }

    /// Deletes those due by `limit`, or all. HAProxy keeps a server that has connections.
    pub async fn reap(&mut self, client: &Client, limit: Option<Instant>) {
        let due = self.0.iter().filter(|(_, (due, _))| limit.is_none_or(|limit| *due <= limit));
        let due: Vec<_> = due.map(|(route, _)| route.clone()).collect();
        for route in due {
            let result = unless(404, call(client, Method::DELETE, &route).send().await);
            if result.is_ok() {
                self.0.remove(&route);
            } else if let Some((due, _)) = self.0.get_mut(&route) {
                *due = Instant::now() + DRAIN;
            }
            if result.is_err_and(|error| error.status.is_none()) {
                // The API is out of reach, and each further try could wait out the time limit.
                let later = Instant::now() + DRAIN;
                return self.0.values_mut().for_each(|(due, _)| *due = later.max(*due));
            }
        }
    }
}

pub struct Runner<'a> {
    pub client: &'a Client,
    pub target: Capabilities,
    pub leftovers: &'a mut Leftovers,
}

impl Runner<'_> {
    /// Applies a plan in which no operation has an [`obstacle`], but for its [`actions`].
    pub async fn run(&mut self, plan: &Plan) -> Result<(), Error> {
        let changes: Vec<_> = plan.runtime_order().map(|operation| &operation.change).collect();
        let mut maps = HashMap::new();
        for change in &changes {
            if let Change::Entry { path, reference, .. } = change
                && !maps.contains_key(reference)
            {
                maps.insert(reference, self.entries_route(path, reference).await?);
            }
        }
        for change in changes {
            match change {
                Change::Server { backend, name, old, new } => {
                    self.server(backend, name, old.as_ref(), new.as_ref()).await?;
                }
                Change::Entry { reference, key, old, new, retain, .. } => {
                    self.entry(&maps[reference], key, old.is_some(), new.as_deref(), *retain)
                        .await?;
                }
                Change::Certificate { store, path, reference, content: Some(content), .. } => {
                    certificate(self.client, *store, path, reference, content).await?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The API puts its `maps_dir` before a name, and HAProxy compares the result with the string
    /// in its configuration. Where the two differ, only an id finds the map.
    async fn entries_route(&self, path: &str, reference: &str) -> Result<String, Error> {
        let by_name = format!("maps/{}", encode(storage::name(path)));
        let named = unless(404, call(self.client, Method::GET, &by_name).read().await)?;
        if named.is_some_and(|map| map["file"] == reference) {
            return Ok(format!("{by_name}/entries"));
        }
        let mut maps = Vec::new();
        if self.target.takes_map_ids() {
            let request = call(self.client, Method::GET, "maps").with("include_unmanaged", true);
            maps = request.list().await?;
        }
        let map = maps.iter().find(|map| map["file"] == reference);
        let id = map.and_then(|map| map["id"].as_str()).ok_or_else(|| {
            refused(format!("the API's maps_dir is not spelt like the folder of {reference}"))
        })?;
        Ok(format!("maps/%23{}/entries", encode(id)))
    }

    async fn server(
        &mut self,
        backend: &str,
        name: &str,
        old: Option<&Server>,
        new: Option<&Server>,
    ) -> Result<(), Error> {
        let servers = format!("backends/{}/servers", encode(backend));
        let route = format!("{servers}/{}", encode(name));
        let client = self.client;
        let put = |body: Value| call(client, Method::PUT, &route).json(&body).send();
        let Some(new) = new else {
            put(json!({"admin_state": "maint"})).await?;
            self.leftovers.0.insert(route, (Instant::now() + DRAIN, old.cloned()));
            return Ok(());
        };
        let state = json!({"admin_state": admin_state(new)});
        if old.is_none() {
            let draining = self.leftovers.0.remove(&route).and_then(|(_, server)| server);
            if draining.as_ref() != Some(new) {
                let body = model::runtime_server(name, new).map_err(refused)?;
                let add = || call(client, Method::POST, &servers).json(&body).send();
                // An earlier sync may have left one of this name in maintenance.
                if unless(409, add().await)?.is_none() {
                    call(client, Method::DELETE, &route).send().await?;
                    add().await?;
                }
            }
        } else if !self.target.moves_servers() {
            return Ok(());
        } else if let Some(to) = new.socket_address() {
            let weight: u16 = new.weight().parse().map_err(|_| refused("a weight is no number"))?;
            let mut body = json!({"address": to.ip(), "port": to.port(), "weight": weight});
            // The API sets the state first, which is right only on the way down.
            if new.is_disabled() {
                body["admin_state"] = json!("maint");
            }
            put(body).await?;
        }
        if !new.is_disabled() && old.is_none_or(Server::is_disabled) {
            put(state).await?;
        }
        Ok(())
    }

    async fn entry(
        &mut self,
        entries: &str,
        key: &str,
        exists: bool,
        value: Option<&str>,
        retain: Option<Duration>,
    ) -> Result<(), Error> {
        let route = format!("{entries}/{}", encode(&escape(key)));
        match (value.map(escape), retain) {
            (Some(value), _) => {
                let exists = self.leftovers.0.remove(&route).is_some() || exists;
                let add = call(self.client, Method::POST, entries);
                let add = add.json(&json!({"key": escape(key), "value": value}));
                if exists || unless(409, add.send().await)?.is_none() {
                    let set = call(self.client, Method::PUT, &route);
                    set.json(&json!({"value": value})).send().await?;
                }
            }
            (None, Some(retain)) => {
                self.leftovers.0.insert(route, (Instant::now() + retain.min(MAX_RETAIN), None));
            }
            (None, None) => {
                call(self.client, Method::DELETE, &route).send().await?;
            }
        }
        Ok(())
    }
}

/// Replaces what the worker has loaded as `reference`.
pub async fn certificate(
    client: &Client,
    store: Store,
    path: &str,
    reference: &str,
    content: &Document,
) -> Result<(), Error> {
    let kind = match store {
        Store::Cert => "ssl_certs",
        Store::CaFile => "ssl_ca_files",
        Store::CrlFile => "ssl_crl_files",
    };
    // A blank line would end the payload on HAProxy's socket.
    let lines = content.lines().map(|(line, ..)| line).filter(|line| !line.trim().is_empty());
    let pem: String = lines.flat_map(|line| [line, "\n"]).collect();
    let request = call(client, Method::PUT, &format!("{kind}/{}", encode(reference)));
    request.upload(storage::name(path), &pem).send().await.map(drop)
}

fn call(client: &Client, method: Method, route: &str) -> Request {
    client.call(Stage::Runtime, method, &format!("runtime/{route}"))
}

/// The API passes words to HAProxy's socket as they are.
fn escape(text: &str) -> String {
    text.replace('\\', "\\\\").replace(' ', "\\ ")
}

fn admin_state(server: &Server) -> &'static str {
    if server.is_disabled() { "maint" } else { "ready" }
}

fn refused(reason: impl std::fmt::Display) -> Error {
    Error::new(Stage::Runtime, Cause::Refused, reason, "sync again, which reloads HAProxy")
}
