//! HTTPS to one agent, and what each way of failing means.

use std::error::Error as StdError;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{io, iter};

use http::StatusCode;
use reqwest::{Certificate, Client, RequestBuilder, redirect};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::protocol::{Refusal, SERVER_NAME, UNKNOWN_BASE};
use crate::sync::Error;

/// The credentials, or why there are none and what to do about it.
pub type Access = Result<Arc<Credentials>, String>;

#[derive(Clone, PartialEq)]
pub struct Credentials {
    pub username: String,
    pub password: String,
    /// The PEM certificates that may sign an agent's.
    pub ca: String,
}

pub enum Fault {
    UnknownBase,
    Failed(Error),
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::UnknownBase => Self::Passing("the agent holds a later bundle".to_owned()),
            Fault::Failed(error) => error,
        }
    }
}

#[derive(Clone)]
pub struct Connection {
    pub credentials: Arc<Credentials>,
    address: SocketAddr,
    client: Client,
}

impl Connection {
    pub fn new(address: SocketAddr, credentials: Arc<Credentials>) -> Result<Self, Error> {
        let roots = Certificate::from_pem_bundle(credentials.ca.as_bytes()).ok();
        let client = roots.filter(|roots| !roots.is_empty()).and_then(|roots| {
            let builder = Client::builder().tls_certs_only(roots).resolve(SERVER_NAME, address);
            let builder = builder.no_proxy().redirect(redirect::Policy::none());
            builder.tcp_nodelay(true).pool_idle_timeout(None).build().ok()
        });
        let unusable = "ca.crt in the credentials Secret is not a PEM certificate; \
                        set it to the CA that signed tls.crt";
        let client = client.ok_or_else(|| Error::Permanent(unusable.to_owned()))?;
        Ok(Self { credentials, address, client })
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &str, limit: Duration) -> Result<T, Fault> {
        self.send(self.client.get(self.url(path)), limit).await
    }

    pub async fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &(impl Serialize + Sync),
        limit: Duration,
    ) -> Result<T, Fault> {
        self.send(self.client.post(self.url(path)).json(body), limit).await
    }

    fn url(&self, path: &str) -> String {
        format!("https://{SERVER_NAME}:{}{path}", self.address.port())
    }

    async fn send<T: DeserializeOwned>(
        &self,
        request: RequestBuilder,
        limit: Duration,
    ) -> Result<T, Fault> {
        let Credentials { username, password, .. } = &*self.credentials;
        let lost = |error| Fault::Failed(self.lost(&error, limit));
        let request = request.basic_auth(username, Some(password)).timeout(limit);
        let response = request.send().await.map_err(lost)?;
        let (code, body) = (response.status(), response.bytes().await.map_err(lost)?);
        match code {
            // The parser's own error may quote a private key.
            StatusCode::OK => {
                serde_json::from_slice(&body).map_err(|_| Fault::Failed(self.stranger(code)))
            }
            UNKNOWN_BASE => Err(Fault::UnknownBase),
            _ => Err(Fault::Failed(self.refused(code, &body))),
        }
    }

    fn refused(&self, code: StatusCode, body: &[u8]) -> Error {
        let address = self.address;
        let Ok(Refusal { message, .. }) = serde_json::from_slice(body) else {
            return self.stranger(code);
        };
        match code {
            StatusCode::UNAUTHORIZED => Error::Permanent(format!(
                "the agent at {address} refused the credentials; check dataplane_username and \
                 dataplane_password in the Secret that credentialsSecretRef names, and that the \
                 Pod mounts that Secret; a change can take a minute to reach the Pod"
            )),
            StatusCode::UNPROCESSABLE_ENTITY => Error::Permanent(message),
            _ if code.is_server_error() => Error::Passing(message),
            _ => Error::Permanent(format!("the agent at {address} refused: {message}")),
        }
    }

    fn stranger(&self, code: StatusCode) -> Error {
        Error::Permanent(format!(
            "the answer of {} ({code}) is not understood; check that the port is the agent's, \
             and that the controller and the agent are within one release of each other",
            self.address
        ))
    }

    fn lost(&self, error: &reqwest::Error, limit: Duration) -> Error {
        let address = self.address;
        if error.is_timeout() {
            return Error::Passing(format!(
                "the agent at {address} did not answer within {limit:?}; \
                 check its container, and that no NetworkPolicy blocks the port"
            ));
        }
        let cause = root_cause(error);
        match cause.downcast_ref() {
            Some(rustls::Error::InvalidCertificate(_)) => Error::Permanent(format!(
                "cannot trust the agent at {address}: {cause}; in the credentials Secret, \
                 tls.crt must be unexpired, name {SERVER_NAME} and be signed by ca.crt"
            )),
            _ => Error::Passing(format!(
                "cannot reach the agent at {address}: {cause}; if this lasts, read its \
                 container's log, and check tls.crt and tls.key in the credentials Secret"
            )),
        }
    }
}

fn root_cause<'a>(error: &'a (dyn StdError + 'static)) -> &'a (dyn StdError + 'static) {
    // An `io::Error` skips the error that it wraps when asked for its source.
    let causes = iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>() {
        Some(error) => error.get_ref().map(|inner| inner as &dyn StdError),
        None => error.source(),
    });
    causes.last().unwrap_or(error)
}
