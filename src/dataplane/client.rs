//! HTTP to one Data Plane API, and what each way of failing means.

use std::error::Error as StdError;
use std::iter;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use http::Method;
use http::header::CONTENT_TYPE;
use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use reqwest::{Certificate, RequestBuilder, Url, redirect};
use serde_json::Value;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use super::error::{Cause, Error, Stage};
use crate::haproxy::Version;
use crate::hash;

const PARALLEL_REQUESTS: usize = 8;
const MAX_MESSAGE_CHARS: usize = 2000;

/// Where an API is. It has no `Debug`, since the URL too may hold a password.
#[derive(Clone)]
pub struct Endpoint {
    pub url: String,
    /// Credentials in the URL come first.
    pub credentials: Option<(String, String)>,
    /// PEM certificates to trust in place of the system's.
    pub ca: Option<String>,
    /// Where the URL's host is, in place of DNS.
    pub address: Option<SocketAddr>,
    /// Of each request.
    pub timeout: Duration,
}

/// What a target is, and so what it can do.
#[derive(Clone, Copy, Debug)]
pub struct Capabilities {
    pub api: Version,
    pub haproxy: Version,
    pub is_enterprise: bool,
}

impl Capabilities {
    pub fn replaces_certificates(self) -> bool {
        self.api >= Version::new(3, 2)
    }

    /// The specification of 3.4 forbids the `#` of an id in a path.
    pub fn takes_map_ids(self) -> bool {
        self.api < Version::new(3, 4)
    }

    /// Before 3.3.1, the runtime route for a server silently ignores its address and weight.
    pub fn moves_servers(self) -> bool {
        self.api >= Version::new(3, 4)
    }
}

#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    base: Arc<str>,
    credentials: Option<(String, String)>,
    timeout: Duration,
    cleanups: Arc<Mutex<Vec<JoinHandle<()>>>>,
}

impl Client {
    pub fn new(endpoint: &Endpoint) -> Result<Self, Error> {
        #[expect(deprecated, reason = "ring is the only provider that is built in")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let (url, credentials) = split_url(&endpoint.url)?;
        let mut builder = reqwest::Client::builder().no_proxy().redirect(redirect::Policy::none());
        if let Some(ca) = &endpoint.ca {
            let roots = Certificate::from_pem_bundle(ca.as_bytes()).unwrap_or_default();
            if roots.is_empty() {
                let hint = "give the PEM certificate that signed the API's";
                return Err(Error::setup(Stage::Connect, "the CA holds no certificate", hint));
            }
            builder = builder.tls_certs_only(roots);
        } else if url.scheme() == "http" {
            // The system's roots may be absent, and are not needed.
            builder = builder.tls_certs_only([]);
        }
        if let Some((host, address)) = url.host_str().zip(endpoint.address) {
            builder = builder.resolve(host, address);
        }
        let http = builder.build().map_err(|error| {
            Error::setup(Stage::Connect, root_cause(&error), "give a usable CA certificate")
        })?;
        Ok(Self {
            http,
            base: url.as_str().trim_end_matches('/').trim_end_matches("/v3").into(),
            credentials: credentials.or_else(|| endpoint.credentials.clone()),
            timeout: endpoint.timeout,
            cleanups: Arc::default(),
        })
    }

    /// The capabilities, and the worker's process id.
    pub async fn identify(&self) -> Result<(Capabilities, u64), Error> {
        let info = self.request(Stage::Connect, Method::GET, "/v3/info").read().await?;
        let banner = info["api"]["version"].as_str().unwrap_or_default();
        let api = banner.split_whitespace().find_map(|word| word.parse::<Version>().ok());
        let api = api.filter(|api| api.major == 3).ok_or_else(|| {
            let message = format!("the API's version is {banner:?}");
            Error::setup(Stage::Connect, message, "run a Data Plane API of version 3")
        })?;
        let (haproxy, pid) = self.worker().await?;
        Ok((Capabilities { api, haproxy, is_enterprise: is_enterprise(banner) }, pid))
    }

    pub async fn worker(&self) -> Result<(Version, u64), Error> {
        let reply = self.get(Stage::Read, "runtime/info").read().await?;
        let info = &reply["info"];
        let version = info["version"].as_str().and_then(|version| version.parse().ok());
        version.zip(info["pid"].as_u64()).ok_or_else(|| {
            let hint = "check that HAProxy runs, and that the API's master_runtime is its socket";
            Error::new(Stage::Read, Cause::Busy, "the API cannot reach HAProxy's worker", hint)
        })
    }

    /// The number that the API raises with each write of the configuration.
    pub async fn version(&self) -> Result<u64, Error> {
        let reply = self.get(Stage::Read, "configuration/version").read().await?;
        reply.as_u64().ok_or_else(|| not_understood(Stage::Read))
    }

    /// The configuration on disk, or the one that a transaction has staged.
    pub async fn configuration(&self, transaction: Option<&str>) -> Result<String, Error> {
        let request = match transaction {
            Some(id) => {
                self.get(Stage::Transaction, "configuration/raw").with("transaction_id", id)
            }
            None => self.get(Stage::Read, "configuration/raw"),
        };
        let text = request.send().await?;
        // 3.0.0 wraps it in JSON.
        let wrapped = serde_json::from_str::<Value>(&text).unwrap_or_default();
        Ok(wrapped["data"].as_str().map_or(text, str::to_owned))
    }

    pub fn get(&self, stage: Stage, path: &str) -> Request {
        self.call(stage, Method::GET, path)
    }

    /// `path` is under `/v3/services/haproxy/`, and percent-encoded.
    pub fn call(&self, stage: Stage, method: Method, path: &str) -> Request {
        self.request(stage, method, &format!("/v3/services/haproxy/{path}"))
    }

    fn request(&self, stage: Stage, method: Method, path: &str) -> Request {
        let name = format!("{method} {}", path.trim_start_matches("/v3/services/haproxy/"));
        let mut builder = self.http.request(method, format!("{}{path}", self.base));
        if let Some((username, password)) = &self.credentials {
            builder = builder.basic_auth(username, Some(password));
        }
        Request { builder: builder.timeout(self.timeout), stage, name }
    }

    /// Sends a request on behalf of a future that is being dropped.
    pub fn clean_up(&self, request: Request) {
        if let Ok(runtime) = Handle::try_current() {
            self.cleanups.lock().push(runtime.spawn(async { drop(request.send().await) }));
        }
    }

    /// Waits for what [`Client::clean_up`] has started.
    pub async fn finish(&self) {
        let cleanups = std::mem::take(&mut *self.cleanups.lock());
        join_all(cleanups).await;
    }
}

pub struct Request {
    builder: RequestBuilder,
    stage: Stage,
    name: String,
}

impl Request {
    pub fn with(self, parameter: &str, value: impl ToString) -> Self {
        Self { builder: self.builder.query(&[(parameter, value.to_string())]), ..self }
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        Self { builder: self.builder.header(name, value), ..self }
    }

    pub fn json(self, body: &Value) -> Self {
        Self { builder: self.builder.json(body), ..self }
    }

    pub fn text(self, body: String) -> Self {
        Self { builder: self.builder.header(CONTENT_TYPE, "text/plain").body(body), ..self }
    }

    pub fn upload(self, name: &str, content: &str) -> Self {
        // A text cannot hold its own digest.
        let boundary = hash::sha256([content]);
        let body = format!(
            "--{boundary}\r\n\
             Content-Disposition: form-data; name=\"file_upload\"; filename=\"{name}\"\r\n\
             Content-Type: application/octet-stream\r\n\r\n{content}\r\n--{boundary}--\r\n"
        );
        let kind = format!("multipart/form-data; boundary={boundary}");
        Self { builder: self.builder.header(CONTENT_TYPE, kind).body(body), ..self }
    }

    pub async fn send(self) -> Result<String, Error> {
        let Self { builder, stage, name } = self;
        let lost = |error: reqwest::Error| {
            let (cause, hint) = match error.is_connect() {
                true => (Cause::Busy, "check the URL, the CA, and that the API is running"),
                false => (Cause::Uncertain, "check the API's log and the time limit; sync again"),
            };
            let what = match error.is_timeout() {
                true => "no answer came in time".to_owned(),
                false => root_cause(&error.without_url()),
            };
            Error::new(stage, cause, format!("{name}: {what}"), hint)
        };
        let response = builder.send().await.map_err(lost)?;
        let (status, body) = (response.status(), response.bytes().await.map_err(lost)?);
        if status.is_success() {
            return Ok(String::from_utf8_lossy(&body).into_owned());
        }
        let refusal = serde_json::from_slice::<Value>(&body).unwrap_or_default();
        // A 401 may quote the user's name.
        let detail = refusal["message"].as_str().filter(|_| status != 401).map(|text| {
            let text = text.trim().replace(char::is_control, " ");
            ": ".chars().chain(text.chars().take(MAX_MESSAGE_CHARS)).collect::<String>()
        });
        let message = format!("{name} answered {status}{}", detail.unwrap_or_default());
        Err(Error::of_status(stage, status.as_u16(), message))
    }

    pub async fn read(self) -> Result<Value, Error> {
        let stage = self.stage;
        serde_json::from_str(&self.send().await?).map_err(|_| not_understood(stage))
    }

    /// The items of a JSON array.
    pub async fn list(self) -> Result<Vec<Value>, Error> {
        let stage = self.stage;
        match self.read().await? {
            Value::Array(items) => Ok(items),
            Value::Null => Ok(Vec::new()),
            _ => Err(not_understood(stage)),
        }
    }
}

/// Sends a few at a time. After a failure none is still in flight, so none can outrun an undo.
pub async fn send_all(mut requests: Vec<Request>) -> Result<Vec<String>, Error> {
    let mut replies = Vec::new();
    while !requests.is_empty() {
        let count = requests.len().min(PARALLEL_REQUESTS);
        let round: Vec<_> = requests.drain(..count).map(Request::send).collect();
        for reply in join_all(round).await {
            replies.push(reply?);
        }
    }
    Ok(replies)
}

/// One segment of a path.
pub fn encode(segment: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(segment, RESERVED).to_string()
}

pub fn not_understood(stage: Stage) -> Error {
    let hint = "check that the URL is that of a Data Plane API of version 3";
    Error::setup(stage, "the answer is not understood", hint)
}

/// Enterprise builds call themselves `v3.0r1` or `v3.0.5-ee1`.
fn is_enterprise(banner: &str) -> bool {
    let number = banner.split_whitespace().next().unwrap_or_default();
    let suffix = number.trim_start_matches(|c: char| c == 'v' || c == '.' || c.is_ascii_digit());
    let is_release = |rest: &str| rest.starts_with(|c: char| c.is_ascii_digit());
    suffix.starts_with("-ee")
        || suffix.strip_prefix('r').is_some_and(is_release)
        || banner.to_lowercase().contains("enterprise")
}

fn split_url(text: &str) -> Result<(Url, Option<(String, String)>), Error> {
    // A `/`, `?` or `#` in a password would leave part of it in the host or the path.
    let is_usable = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && !url.path().contains('@')
            && url.query().or(url.fragment()).is_none()
    };
    let mut url = Url::parse(text).ok().filter(is_usable).ok_or_else(|| {
        let hint = "write it like http://USER:PASSWORD@HOST:5555, percent-encoding the password";
        Error::setup(Stage::Connect, "the URL is not usable", hint)
    })?;
    let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let credentials = url.password().map(|password| (decode(url.username()), decode(password)));
    let _ = (url.set_username(""), url.set_password(None));
    Ok((url, credentials))
}

fn root_cause(error: &(dyn StdError + 'static)) -> String {
    let causes = iter::successors(Some(error), |&error| error.source());
    causes.last().unwrap_or(error).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_edition_is_read_from_the_version() {
        for banner in ["v3.0r1", "v3.1.4-ee1 1a2b3c", "3.2.0 Enterprise"] {
            assert!(is_enterprise(banner), "{banner}");
        }
        for banner in ["v3.2.6 87ad0bcf", "v3.4.0-rc1 ee12", ""] {
            assert!(!is_enterprise(banner), "{banner}");
        }
    }

    #[test]
    fn a_password_never_stays_in_the_url() {
        let (url, credentials) = split_url("http://a:p%40ss@localhost:1/v3").unwrap();
        assert_eq!(url.as_str(), "http://localhost:1/v3");
        assert_eq!(credentials, Some(("a".into(), "p@ss".into())));
        for text in ["http://a:1/hunter2@localhost", "a:hunter2@localhost", "http://a:hunter2#@b"] {
            assert!(!split_url(text).unwrap_err().to_string().contains("hunter2"));
        }
    }
}
