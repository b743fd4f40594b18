//! A transaction that is committed or deleted, however its future ends.

use std::collections::HashSet;

use http::Method;

use super::client::{Client, Request, encode, not_understood, send_all};
use super::error::{Cause, Error, Stage, unless};
use super::model::Call;

pub struct Transaction<'a> {
    client: &'a Client,
    id: String,
    is_open: bool,
}

impl<'a> Transaction<'a> {
    pub async fn begin(client: &'a Client, version: u64) -> Result<Self, Error> {
        let others = sweep(client, |_, began_at| began_at < version).await?;
        let request = client.call(Stage::Transaction, Method::POST, "transactions");
        let reply = request.with("version", version).read().await;
        if reply.as_ref().is_err_and(|error| error.cause == Cause::Uncertain) {
            // It may exist, under an id that never arrived.
            let _ = sweep(client, |id, _| !others.contains(id)).await;
        }
        let id = reply?["id"].as_str().ok_or_else(|| not_understood(Stage::Transaction))?.into();
        Ok(Self { client, id, is_open: true })
    }

    /// Returns the configuration as it would be committed.
    pub async fn stage(&self, batches: &[Vec<Call>]) -> Result<String, Error> {
        for batch in batches {
            let requests = batch.iter().map(|Call { method, path, body }| {
                let request = self.client.call(Stage::Transaction, method.clone(), path);
                body.iter().fold(request.with("transaction_id", &self.id), Request::json)
            });
            let requests = requests.collect();
            send_all(requests).await?;
        }
        self.client.configuration(Some(&self.id)).await
    }

    /// Returns once the reload has succeeded or failed.
    pub async fn commit(mut self) -> Result<(), Error> {
        let request = self.client.call(Stage::Reload, Method::PUT, &route(&self.id));
        let result = request.with("force_reload", true).send().await;
        self.is_open = result.is_err();
        self.discard().await;
        result.map(drop)
    }

    /// If this fails, dropping tries once more, and a later sweep after that.
    pub async fn discard(mut self) {
        if self.is_open {
            self.is_open = unless(404, deletion(self.client, &self.id).send().await).is_err();
        }
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        if self.is_open {
            self.client.clean_up(deletion(self.client, &self.id));
        }
    }
}

/// Deletes the open transactions that `is_stale` picks by id and version, and returns the others.
/// The API never expires one, and refuses new ones beyond a limit.
pub async fn sweep(
    client: &Client,
    is_stale: impl Fn(&str, u64) -> bool,
) -> Result<HashSet<String>, Error> {
    let request = client.get(Stage::Transaction, "transactions").with("status", "in_progress");
    let mut others = HashSet::new();
    for open in request.list().await? {
        let Some((id, version)) = open["id"].as_str().zip(open["_version"].as_u64()) else {
            continue;
        };
        if is_stale(id, version) {
            let _ = deletion(client, id).send().await;
        } else {
            others.insert(id.to_owned());
        }
    }
    Ok(others)
}

fn route(id: &str) -> String {
    format!("transactions/{}", encode(id))
}

fn deletion(client: &Client, id: &str) -> Request {
    client.call(Stage::Transaction, Method::DELETE, &route(id))
}
