//! A request assertion as it is written. Whatever could not take effect is refused here.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use regex::Regex;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::config::GoDuration;

const MAX_REPEAT: u32 = 1000;
const MAX_DELAY: Duration = Duration::from_secs(30);
pub const MAX_BODY_BYTES: usize = 64 << 20;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Assertion {
    #[serde(default, deserialize_with = "checked")]
    pub(super) request: Request,
    #[serde(default, deserialize_with = "checked")]
    pub(super) upstream: Upstream,
    #[serde(deserialize_with = "checked")]
    pub(super) expect: Expect,
    #[serde(default = "once", deserialize_with = "repetitions")]
    pub(super) repeat: u32,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Request {
    pub host: Option<String>,
    pub path: Option<String>,
    pub method: Option<String>,
    pub version: Option<Text>,
    pub headers: BTreeMap<String, Lines>,
    pub body: Option<String>,
    pub body_size: Option<usize>,
    tls: Option<bool>,
    #[serde(deserialize_with = "nullable")]
    pub sni: Option<Option<String>>,
    pub client_address: Option<IpAddr>,
    pub port: Option<u16>,
    pub address: Option<IpAddr>,
    pub client_certificate: Option<KeyPair>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyPair {
    pub cert: String,
    pub key: String,
}

/// What the stand-ins answer.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Upstream {
    pub status: Option<u16>,
    pub headers: BTreeMap<String, Lines>,
    pub body: Option<String>,
    pub delay: Option<GoDuration>,
    pub backends: BTreeMap<String, Upstream>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Expect {
    #[serde(deserialize_with = "given")]
    pub status: Option<u16>,
    #[serde(deserialize_with = "given")]
    pub closed: Option<bool>,
    #[serde(deserialize_with = "nullable")]
    pub backend: Option<Option<String>>,
    #[serde(deserialize_with = "given")]
    pub server: Option<Pattern>,
    #[serde(deserialize_with = "given")]
    pub server_tls: Option<bool>,
    pub server_options: Patterns,
    #[serde(deserialize_with = "given")]
    pub path: Option<Pattern>,
    #[serde(deserialize_with = "given")]
    pub method: Option<Pattern>,
    pub request_headers: Patterns,
    #[serde(deserialize_with = "given")]
    pub request_body: Option<Pattern>,
    pub response_headers: Patterns,
    #[serde(deserialize_with = "given")]
    pub body: Option<Pattern>,
    #[serde(deserialize_with = "given")]
    pub certificate: Option<Pattern>,
    pub also: Vec<Other>,
}

/// A request that reached a backend other than the one that answered.
#[derive(Clone, Debug)]
pub struct Other {
    pub backend: String,
    pub expect: Expect,
}

/// None stands for absence.
pub type Patterns = BTreeMap<String, Option<Pattern>>;

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Value")]
pub enum Pattern {
    Exact(String),
    Matches(Regex),
}

/// A string, which YAML may have read as a number or a boolean.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Value")]
pub struct Text(pub String);

/// A header's values, one for each line.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Value")]
pub struct Lines(pub Vec<String>);

impl Request {
    pub fn uses_tls(&self) -> bool {
        self.tls.unwrap_or(self.sni.is_some() || self.client_certificate.is_some())
    }

    pub fn method(&self) -> &str {
        self.method.as_deref().unwrap_or("GET")
    }

    pub fn path(&self) -> &str {
        self.path.as_deref().unwrap_or("/")
    }
}

impl Upstream {
    pub fn longest_delay(&self) -> Duration {
        let own = self.delay.map_or(Duration::ZERO, |delay| delay.0);
        self.backends.values().map(Self::longest_delay).fold(own, Duration::max)
    }
}

impl Expect {
    /// Whether it says anything of the request that a server got.
    pub fn describes_arrival(&self) -> bool {
        [&self.server, &self.path, &self.method, &self.request_body].iter().any(|p| p.is_some())
            || self.server_tls.is_some()
            || !self.server_options.is_empty()
            || !self.request_headers.is_empty()
    }

    fn describes_response(&self) -> bool {
        self.status.is_some() || self.body.is_some() || !self.response_headers.is_empty()
    }

    fn describes_client_side(&self) -> bool {
        self.describes_response() || self.closed.is_some() || self.certificate.is_some()
    }
}

impl Pattern {
    pub fn accepts(&self, text: &str) -> bool {
        match self {
            Self::Exact(exact) => exact == text,
            Self::Matches(regex) => regex.is_match(text),
        }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(exact) => write!(f, "{exact:?}"),
            Self::Matches(regex) => write!(f, "a match of `{regex}`"),
        }
    }
}

impl fmt::Debug for KeyPair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("KeyPair")
    }
}

trait Coherent {
    fn fault(&self) -> Option<String>;
}

impl Coherent for Request {
    fn fault(&self) -> Option<String> {
        let is_known = |version: &Text| matches!(&*version.0, "1" | "1.0" | "1.1");
        if !self.version.as_ref().is_none_or(is_known) {
            Some("`version` is 1.0 or 1.1".into())
        } else if !self.uses_tls() && (self.sni.is_some() || self.client_certificate.is_some()) {
            Some("`sni` and `clientCertificate` need TLS; remove `tls: false`".into())
        } else if self.body.is_some() && self.body_size.is_some() {
            Some("give `body` or `bodySize`, not both".into())
        } else if self.body_size > Some(MAX_BODY_BYTES) {
            Some(format!("`bodySize` is at most {MAX_BODY_BYTES}"))
        } else {
            None
        }
    }
}

impl Coherent for Upstream {
    fn fault(&self) -> Option<String> {
        if self.status.is_some_and(|status| !matches!(status, 101 | 200..=599)) {
            Some("`status` is 101, or from 200 to 599".into())
        } else if self.longest_delay() > MAX_DELAY {
            Some(format!("`delay` is at most {MAX_DELAY:?}"))
        } else if self.backends.values().any(|own| !own.backends.is_empty()) {
            Some("an entry of `backends` cannot have `backends`".into())
        } else {
            self.backends.values().find_map(Self::fault)
        }
    }
}

impl Coherent for Expect {
    fn fault(&self) -> Option<String> {
        let names_backend = self.backend.is_some() || !self.also.is_empty();
        if !(self.describes_arrival() || self.describes_client_side() || names_backend) {
            Some("`expect` is empty, so it could never fail; add `status` or `backend`".into())
        } else if self.backend == Some(None) && self.describes_arrival() {
            Some("with `backend: null`, no server has a request to describe".into())
        } else if self.closed == Some(true) && self.describes_response() {
            Some("with `closed: true`, there is no response to describe".into())
        } else {
            None
        }
    }
}

impl<'de> Deserialize<'de> for Other {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut expect = match Value::deserialize(deserializer)? {
            Value::String(backend) => return Ok(Self { backend, expect: Expect::default() }),
            fields => Expect::deserialize(fields).map_err(D::Error::custom)?,
        };
        match expect.backend.take().flatten() {
            Some(backend) if !expect.describes_client_side() && expect.also.is_empty() => {
                Ok(Self { backend, expect })
            }
            _ => Err(D::Error::custom(
                "an entry of `also` names a `backend`, and describes only the request that it got",
            )),
        }
    }
}

impl TryFrom<Value> for Text {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        match value {
            Value::String(text) => Ok(Self(text)),
            Value::Number(_) | Value::Bool(_) => Ok(Self(value.to_string())),
            _ => Err("expected a string".into()),
        }
    }
}

impl TryFrom<Value> for Lines {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let values = match value {
            Value::Array(values) => values,
            one => vec![one],
        };
        let lines = values.into_iter().map(|value| Text::try_from(value).map(|text| text.0));
        lines.collect::<Result<_, _>>().map(Self)
    }
}

impl TryFrom<Value> for Pattern {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let only = value.as_object().filter(|fields| fields.len() == 1);
        if let Some(source) = only.and_then(|fields| fields.get("matches")?.as_str()) {
            return Regex::new(source).map(Self::Matches).map_err(|error| error.to_string());
        }
        let exact = Text::try_from(value).map(|text| Self::Exact(text.0));
        exact.map_err(|_| "expected a string, or `{matches: REGEX}`".into())
    }
}

fn checked<'de, D: Deserializer<'de>, T: Deserialize<'de> + Coherent>(
    deserializer: D,
) -> Result<T, D::Error> {
    let value = T::deserialize(deserializer)?;
    value.fault().map_or(Ok(value), |fault| Err(D::Error::custom(fault)))
}

/// Refuses null, which would otherwise turn an expectation off.
fn given<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

/// Tells null from a missing field.
fn nullable<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Option<String>>, D::Error> {
    given(deserializer)
}

fn once() -> u32 {
    1
}

fn repetitions<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    match u32::deserialize(deserializer)? {
        count @ 1..=MAX_REPEAT => Ok(count),
        _ => Err(D::Error::custom(format!("`repeat` is from 1 to {MAX_REPEAT}"))),
    }
}
