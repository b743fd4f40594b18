//! `http.Fetch`, as templates see it. Rendering never waits: the request is only recorded.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use minijinja::{Error, State, Value};
use serde::Deserialize;

use super::escape;
use super::scope::{Read, Scope};
use super::value::{error, text, to_rust};
use crate::config::GoDuration;

const MIN_INTERVAL: Duration = Duration::from_millis(100);

/// One request, with everything that could change its answer.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Fetch {
    pub url: String,
    pub headers: BTreeMap<String, String>,
    /// How often to ask again; never, if absent.
    pub interval: Option<Duration>,
    pub timeout: Duration,
    pub retries: u8,
}

/// The URL without the parts that may be secret.
impl fmt::Display for Fetch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Nothing says where its password ends.
        if reqwest::Url::parse(&self.url).is_err() {
            return f.write_str("a malformed URL");
        }
        let (scheme, rest) = self.url.split_once("://").unwrap_or_default();
        let rest = rest.split(['?', '#']).next().unwrap_or_default();
        write!(f, "{scheme}://{}", rest.rsplit_once('@').map_or(rest, |(_, public)| public))
    }
}

impl fmt::Debug for Fetch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[derive(Clone, PartialEq)]
pub enum Fetched {
    Content(Arc<str>),
    /// The first answer is taking long enough to hold other changes up.
    Slow,
    /// There has never been usable content, for this reason.
    Failed(String),
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    #[serde(alias = "delay")]
    interval: Option<GoDuration>,
    timeout: Option<GoDuration>,
    retries: Option<u8>,
    critical: bool,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "lowercase", deny_unknown_fields)]
enum Auth {
    Basic { username: String, password: String },
    Bearer { token: String },
    Header { headers: BTreeMap<String, String> },
}

impl Auth {
    fn headers(self) -> BTreeMap<String, String> {
        let value = match self {
            Self::Header { headers } => return headers,
            Self::Bearer { token } => format!("Bearer {}", token.trim()),
            Self::Basic { username, password } => {
                format!("Basic {}", BASE64_STANDARD.encode(format!("{username}:{password}")))
            }
        };
        [("authorization".to_owned(), value)].into()
    }
}

pub fn fetch(
    state: &State,
    url: &Value,
    options: Option<&Value>,
    auth: Option<&Value>,
) -> Result<Value, Error> {
    let options: Options = options.map(to_rust).transpose()?.unwrap_or_default();
    // The parser's own error may quote a password.
    let auth = auth.map(to_rust::<Auth>).transpose().map_err(|_| {
        error("auth needs a type: basic with username and password, bearer with token, or header with headers")
    })?;
    let url = text(url)?.into_owned();
    if !url.starts_with("http://") && !url.starts_with("https://") {
        return Err(error("http.Fetch takes a URL that starts with http:// or https://"));
    }
    let request = Arc::new(Fetch {
        url,
        headers: auth.map(Auth::headers).unwrap_or_default(),
        interval: options
            .interval
            .filter(|every| !every.0.is_zero())
            .map(|every| every.0.max(MIN_INTERVAL)),
        timeout: options.timeout.unwrap_or(GoDuration::seconds(30)).0,
        retries: options.retries.unwrap_or(3),
    });
    let trusted = |content: &str| Value::from_safe_string(escape::plain(content).into_owned());

    let scope = Scope::of(state)?;
    if let Some(mocks) = &scope.inputs.mocks {
        let unmocked = || error(format!("{request} has no fixture; add it to httpResources"));
        return mocks.get(&request.url).map(|content| trusted(content)).ok_or_else(unmocked);
    }
    let mut effects = scope.effects.lock();
    effects.reads.insert(Read::Url(request.clone()));
    let cause = match scope.inputs.fetched.get(&request) {
        Some(Fetched::Content(content)) => return Ok(trusted(content)),
        Some(Fetched::Failed(cause)) => cause,
        // A unit can wait without holding anything up. A whole file cannot.
        Some(Fetched::Slow) if scope.is_file() && !options.critical => "it has not answered yet",
        Some(Fetched::Slow) | None => {
            effects.missing.push(super::Missing::Url(request));
            return Err(error("the content is not fetched yet"));
        }
    };
    if options.critical {
        return Err(error(format!("{request} is critical, and unusable: {cause}")));
    }
    effects.warnings.push((None, format!("{request} counts as empty: {cause}")));
    Ok(trusted(""))
}
