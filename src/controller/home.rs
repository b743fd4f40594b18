//! The controller's place in a cluster, where it keeps objects of its own.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference};
use kube::api::PostParams;
use kube::{Api, Client};
use tokio::sync::watch;

use crate::source::cluster::{call, explain};
use crate::store::Object;

pub type SecretData = BTreeMap<String, Vec<u8>>;

#[derive(Clone)]
pub struct Home {
    pub client: Client,
    pub namespace: String,
    /// The configuration's name, which the controller's objects are named after.
    pub name: String,
    /// The configuration resource, so that deleting it deletes them too.
    pub owner: watch::Sender<Option<OwnerReference>>,
}

impl Home {
    pub fn metadata(&self, name: &str) -> ObjectMeta {
        ObjectMeta {
            name: Some(name.to_owned()),
            labels: Some([("app.kubernetes.io/managed-by".into(), "bowline".into())].into()),
            owner_references: self.owner.borrow().clone().map(|owner| vec![owner]),
            ..ObjectMeta::default()
        }
    }

    pub fn secrets(&self) -> Api<Secret> {
        Api::namespaced(self.client.clone(), &self.namespace)
    }

    pub async fn read_secret(&self, name: &str) -> Result<SecretData, String> {
        let found =
            call(self.secrets().get_opt(name)).await.map_err(|error| self.failed(name, &error))?;
        let data = found.and_then(|secret| secret.data).unwrap_or_default();
        Ok(data.into_iter().map(|(key, value)| (key, value.0)).collect())
    }

    /// Sets these keys, and leaves any others, which a later release may have added.
    pub async fn write_secret(&self, name: &str, data: &SecretData) -> Result<(), String> {
        let (secrets, options) = (self.secrets(), PostParams::default());
        let write = async {
            let found = secrets.get_opt(name).await?;
            let new = || Secret { metadata: self.metadata(name), ..Secret::default() };
            let mut secret = found.clone().unwrap_or_else(new);
            let values = data.iter().map(|(key, value)| (key.clone(), ByteString(value.clone())));
            secret.data.get_or_insert_default().extend(values);
            match found {
                Some(found) if found == secret => Ok(found),
                Some(_) => secrets.replace(name, &options, &secret).await,
                None => secrets.create(&options, &secret).await,
            }
        };
        call(write).await.map(drop).map_err(|error| self.failed(name, &error))
    }

    fn failed(&self, name: &str, error: &kube::Error) -> String {
        format!("cannot use the Secret {}/{name}: {}", self.namespace, explain(error))
    }
}

/// The data of a stored Secret.
pub fn secret_data(secret: &Object) -> SecretData {
    let body = secret.body();
    let fields = body["data"].as_object().into_iter().flatten();
    fields
        .filter_map(|(key, value)| {
            Some((key.clone(), BASE64_STANDARD.decode(value.as_str()?).ok()?))
        })
        .collect()
}
