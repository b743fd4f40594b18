//! Requests to one repository: TLS, authorisation, retries and limits.
//!
//! oci-client gets the tokens. The requests are made here, because it shows no response's headers,
//! which `Retry-After` and paging need, and reads a manifest of any size.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use http::{HeaderMap, Method, StatusCode, header};
use k8s_openapi::jiff::{Timestamp, fmt::rfc2822};
use oci_client::RegistryOperation;
use oci_client::client::{Certificate, CertificateEncoding, ClientConfig, ClientProtocol};
use oci_client::errors::{OciDistributionError, OciEnvelope};
use oci_client::secrets::RegistryAuth;
use reqwest::{Client, Url, redirect};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::credentials::{self, Login};
use super::{Error, Reference, Result};
use crate::secret;

const RETRIES: usize = 4;
const LONGEST_WAIT: Duration = Duration::from_secs(60);
const CONNECT_TIME: Duration = Duration::from_secs(5);
const SILENCE: Duration = Duration::from_secs(30);
const MAX_MESSAGE: usize = 64 << 10;

pub struct Trust {
    /// PEM, beside the system's.
    pub ca: String,
    /// Any certificate will do, and so will plain HTTP.
    pub is_insecure: bool,
}

pub struct Request<'a> {
    pub method: Method,
    /// From the repository's own, unless it is absolute.
    pub path: &'a str,
    /// Its type, and its bytes.
    pub body: Option<(&'static str, &'a [u8])>,
    /// The most that is read of the answer.
    pub limit: usize,
}

pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// Longer than the limit if there was more.
    pub body: Vec<u8>,
}

pub struct Transport {
    reference: Reference,
    base: Url,
    client: Client,
    trust: Trust,
    /// Looked for among the user's files, if there is none and the registry asks.
    login: Option<Login>,
    authorization: RegistryAuth,
    pub progress: fn(&str),
}

impl Transport {
    pub fn new(
        reference: &Reference,
        trust: Trust,
        login: Option<Login>,
        progress: fn(&str),
    ) -> Result<Self> {
        let unusable = |cause: &dyn std::fmt::Display| {
            Error::unable(
                format!("cannot prepare a connection: {cause}"),
                "check the registry's name and its CA",
            )
        };
        let image = image(reference);
        let base = format!("https://{}/v2/{}/", image.resolve_registry(), image.repository());
        let authorities =
            reqwest::Certificate::from_pem_bundle(trust.ca.as_bytes()).unwrap_or_default();
        if authorities.is_empty() && !trust.ca.trim().is_empty() {
            return Err(unusable(&"the CA holds no PEM certificate"));
        }
        let builder = Client::builder()
            .user_agent(concat!("bowline/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(CONNECT_TIME)
            .read_timeout(SILENCE)
            .redirect(redirect::Policy::limited(5))
            .https_only(!trust.is_insecure)
            .tls_danger_accept_invalid_certs(trust.is_insecure);
        let builder = match has_system_roots() {
            true => builder.tls_certs_merge(authorities),
            false => builder.tls_certs_only(authorities),
        };
        Ok(Self {
            reference: reference.clone(),
            base: base.parse().map_err(|cause| unusable(&cause))?,
            client: builder.build().map_err(|cause| unusable(&explain(cause)))?,
            authorization: RegistryAuth::Anonymous,
            trust,
            login,
            progress,
        })
    }

    /// Gives a success or a 404.
    pub async fn send(&mut self, request: Request<'_>) -> Result<Reply> {
        let delays = ExponentialBuilder::new().with_min_delay(Duration::from_millis(200));
        let (mut delays, mut may_authorize) =
            (delays.with_jitter().with_max_times(RETRIES).build(), true);
        loop {
            let (error, asked) = match self.attempt(&request).await {
                Ok(reply) if reply.status.is_success() || reply.status == StatusCode::NOT_FOUND => {
                    return Ok(reply);
                }
                Ok(reply)
                    if reply.status == StatusCode::UNAUTHORIZED
                        && std::mem::take(&mut may_authorize) =>
                {
                    let Some(passing) = self.authorize(&request.method, &reply).await? else {
                        continue;
                    };
                    may_authorize = true;
                    (
                        Error::unable(
                            format!("cannot get a token: {passing}"),
                            "try again, or check the credentials",
                        ),
                        None,
                    )
                }
                Ok(reply) if matches!(reply.status.as_u16(), 408 | 429 | 500 | 502..=504) => {
                    (self.refusal(&reply), retry_after(&reply.headers))
                }
                Ok(reply) => return Err(self.refusal(&reply)),
                Err(cause)
                    if is_of_tls(&cause)
                        && self.trust.is_insecure
                        && self.base.scheme() == "https" =>
                {
                    let _ = self.base.set_scheme("http");
                    continue;
                }
                Err(cause) if format!("{cause:?}").contains("CaUsedAsEndEntity") => {
                    let cure =
                        "issue it with basicConstraints=CA:FALSE, or sign it with a separate CA";
                    return Err(Error::unable(
                        "the registry's own certificate is marked as a CA's",
                        cure,
                    ));
                }
                Err(cause) if is_of_tls(&cause) || cause.is_builder() || cause.is_redirect() => {
                    let cure = "give its CA with --ca-file or `catalog.ca`, or allow plain HTTP with \
                                --insecure or `catalog.insecureRegistries`";
                    return Err(Error::unable(
                        format!("cannot trust the registry: {}", explain(cause)),
                        cure,
                    ));
                }
                Err(cause) => {
                    let cause = format!("cannot reach the registry: {}", explain(cause));
                    (Error::unable(cause, "check its name, its port and the network"), None)
                }
            };
            let delay = delays.next().map(|delay| delay.max(asked.unwrap_or_default()));
            let Some(delay) = delay.filter(|delay| *delay <= LONGEST_WAIT) else {
                return Err(error);
            };
            let cause = error.into_diagnostic().message;
            (self.progress)(&format!("{cause}; trying again in {:.1} s", delay.as_secs_f64()));
            tokio::time::sleep(delay).await;
        }
    }

    async fn attempt(&self, request: &Request<'_>) -> reqwest::Result<Reply> {
        let url = self.base.join(request.path).unwrap_or_else(|_| self.base.clone());
        let is_own = url.origin() == self.base.origin();
        let mut builder = self.client.request(request.method.clone(), url);
        builder = match &self.authorization {
            RegistryAuth::Basic(user, password) if is_own => {
                builder.basic_auth(user, Some(password))
            }
            RegistryAuth::Bearer(token) if is_own => builder.bearer_auth(token),
            _ => builder,
        };
        if let Some((kind, bytes)) = request.body {
            builder = builder
                .header(header::CONTENT_TYPE, kind)
                .header(header::CONTENT_LENGTH, bytes.len());
            builder = builder.body(bytes.to_vec());
        }
        let mut response =
            builder.header(header::ACCEPT, super::registry::MANIFEST_TYPES).send().await?;
        let (status, headers, mut body) =
            (response.status(), response.headers().clone(), Vec::new());
        let limit = if status.is_success() { request.limit } else { MAX_MESSAGE };
        while body.len() <= limit
            && let Some(chunk) = response.chunk().await?
        {
            body.extend_from_slice(&chunk);
        }
        Ok(Reply { status, headers, body })
    }

    /// Gives the cause of a failure that may pass.
    async fn authorize(&mut self, method: &Method, challenge: &Reply) -> Result<Option<String>> {
        if self.login.is_none() {
            self.login = credentials::find(&self.reference, self.progress).await;
        }
        self.login.iter().for_each(|(_, password)| secret::note(password));
        let basic =
            self.login.clone().map_or(RegistryAuth::Anonymous, |(a, b)| RegistryAuth::Basic(a, b));
        let asked = challenge
            .headers
            .get(header::WWW_AUTHENTICATE)
            .map_or(&[][..], |value| value.as_bytes());
        let asked = String::from_utf8_lossy(asked).to_lowercase();
        if !asked.starts_with("bearer") {
            self.authorization = basic;
            return Ok(None);
        }
        if asked.contains("realm=\"http:") && !self.trust.is_insecure {
            return Err(Error::unable(
                "the registry asks for the password over plain HTTP",
                "pass --insecure",
            ));
        }
        if !has_system_roots() {
            return Err(Error::unable(
                "this machine has no CA certificates",
                "install ca-certificates",
            ));
        }
        let authorities = CertificateDer::pem_slice_iter(self.trust.ca.as_bytes()).flatten();
        let config =
            ClientConfig {
                protocol: if self.base.scheme() == "http" {
                    ClientProtocol::Http
                } else {
                    ClientProtocol::Https
                },
                accept_invalid_certificates: self.trust.is_insecure,
                extra_root_certificates: Vec::from_iter(authorities.map(|der| Certificate {
                    encoding: CertificateEncoding::Der,
                    data: der.to_vec(),
                })),
                connect_timeout: Some(CONNECT_TIME),
                read_timeout: Some(SILENCE),
                ..ClientConfig::default()
            };
        let is_read = matches!(*method, Method::GET | Method::HEAD);
        let operation = if is_read { RegistryOperation::Pull } else { RegistryOperation::Push };
        let image = image(&self.reference);
        let token =
            async { oci_client::Client::try_from(config)?.auth(&image, &basic, operation).await };
        self.authorization = match token.await {
            Ok(token) => token.map_or(basic, RegistryAuth::Bearer),
            Err(OciDistributionError::RequestError(cause)) => return Ok(Some(explain(cause))),
            Err(OciDistributionError::AuthenticationFailure(said)) if is_denial(&said) => {
                return Err(self.refusal(challenge));
            }
            Err(_) => return Ok(Some("its service refuses or fails".to_owned())),
        };
        Ok(None)
    }

    pub fn refusal(&self, Reply { status, body, headers }: &Reply) -> Error {
        let said =
            serde_json::from_slice::<OciEnvelope>(body).ok().and_then(|mut all| all.errors.pop());
        let said = said
            .map(|one| format!(": {}", String::from_iter(one.message.escape_debug().take(300))));
        let host = self.reference.registry.as_deref().unwrap_or_default();
        let cure = match (status.as_u16(), retry_after(headers)) {
            (401 | 403, _) if self.login.is_some() => {
                "the credentials are wrong, or do not allow this".to_owned()
            }
            (401 | 403, _) => {
                format!("run `bowline catalog login {host}`, or set `catalog.pullSecrets`")
            }
            (404, _) => {
                "check the name; `bowline catalog tags` lists a repository's tags".to_owned()
            }
            (_, Some(wait)) => format!("it asks for a pause of {} s", wait.as_secs()),
            _ => "see the registry's log".to_owned(),
        };
        Error::unable(
            secret::hide(&format!("the registry answers {status}{}", said.unwrap_or_default())),
            cure,
        )
    }
}

/// As oci-client has it, which knows the shorthands of Docker's own registry.
fn image(reference: &Reference) -> oci_client::Reference {
    let Reference { registry, path, .. } = reference.clone();
    let plain =
        || oci_client::Reference::with_tag(registry.unwrap_or_default(), path, String::new());
    reference.repository().parse().unwrap_or_else(|_| plain())
}

/// oci-client gives only the body of a token service's refusal.
fn is_denial(body: &str) -> bool {
    let words = ["unauthori", "denied", "forbidden", "incorrect", "invalid", "authenticat"];
    words.iter().any(|word| body.to_lowercase().contains(word))
}

/// Without any, a client that was not given its own cannot be built, and oci-client panics.
fn has_system_roots() -> bool {
    Client::builder().build().is_ok()
}

/// In seconds, or as a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    text.parse().ok().map(Duration::from_secs).or_else(|| {
        Timestamp::now().duration_until(rfc2822::parse(text).ok()?.timestamp()).try_into().ok()
    })
}

fn is_of_tls(error: &reqwest::Error) -> bool {
    fn holds(error: &(dyn std::error::Error + 'static)) -> bool {
        let wrapped = error.downcast_ref::<std::io::Error>().and_then(|error| error.get_ref());
        error.is::<rustls::Error>()
            || wrapped.is_some_and(|inner| holds(inner))
            || error.source().is_some_and(holds)
    }
    holds(error)
}

/// The innermost cause, which has no URL, since that of a blob may be signed.
fn explain(error: reqwest::Error) -> String {
    anyhow::Error::from(error.without_url()).root_cause().to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_is_read_as_seconds_or_as_a_date() {
        let read = |text: &str| {
            retry_after(&HeaderMap::from_iter([(header::RETRY_AFTER, text.parse().unwrap())]))
        };
        assert_eq!(read("7"), Some(Duration::from_secs(7)));
        assert!(read("Fri, 01 Jan 2100 00:00:00 GMT").is_some_and(|wait| wait > LONGEST_WAIT));
        assert_eq!([read("Thu, 01 Jan 2015 00:00:00 GMT"), read("soon")], [None, None]);
    }
}
