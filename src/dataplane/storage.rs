//! The API's three stores of files. Nothing here reloads HAProxy.

use std::collections::HashSet;

use http::Method;

use super::client::{Client, Request, encode};
use super::error::{Error, Stage, unless};
use crate::bundle::Kind;

pub const MAPS: &str = "maps";
pub const CERTIFICATES: &str = "ssl_certificates";
pub const GENERAL: &str = "general";

/// The API's own store for crt-lists reloads on every creation, so those are general files.
pub fn store(kind: Kind) -> &'static str {
    match kind {
        Kind::Map => MAPS,
        Kind::Cert => CERTIFICATES,
        Kind::Config | Kind::CrtList | Kind::File => GENERAL,
    }
}

/// A file's name in its store.
pub fn name(path: &str) -> &str {
    path.split_once('/').map_or(path, |(_, name)| name)
}

impl Client {
    pub(super) async fn stored_names(&self, store: &str) -> Result<HashSet<String>, Error> {
        let files = unless(404, self.get(Stage::Read, &format!("storage/{store}")).list().await)?;
        let names = files.iter().flatten().filter_map(|file| file["storage_name"].as_str());
        Ok(names.map(str::to_owned).collect())
    }

    /// Not for certificates, of which the API gives only a description.
    pub(super) fn download(&self, kind: Kind, path: &str) -> Request {
        self.get(Stage::Read, &route(kind, path))
    }

    pub(super) fn write_file(&self, kind: Kind, path: &str, text: String, exists: bool) -> Request {
        if !exists {
            let request =
                self.call(Stage::Files, Method::POST, &format!("storage/{}", store(kind)));
            return without_reload(request, kind).upload(name(path), &text);
        }
        let request =
            self.call(Stage::Files, Method::PUT, &route(kind, path)).with("skip_reload", true);
        if store(kind) == GENERAL { request.upload(name(path), &text) } else { request.text(text) }
    }

    pub(super) async fn delete_file(&self, kind: Kind, path: &str) -> Result<(), Error> {
        let request = self.call(Stage::Files, Method::DELETE, &route(kind, path));
        unless(404, without_reload(request, kind).send().await).map(drop)
    }
}

fn route(kind: Kind, path: &str) -> String {
    format!("storage/{}/{}", store(kind), encode(name(path)))
}

/// Only a certificate's creation and deletion reload, and only they take the parameter.
fn without_reload(request: Request, kind: Kind) -> Request {
    if kind == Kind::Cert { request.with("skip_reload", true) } else { request }
}
