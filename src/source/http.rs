//! Content over HTTP, refreshed in the background with conditional requests.

use std::sync::Arc;
use std::time::Duration;

use reqwest::header::{self, HeaderMap};
use reqwest::{Client, StatusCode, redirect};
use tokio::sync::mpsc::Sender;
use tokio::time::{sleep, timeout};

use crate::backoff::Backoff;
use crate::render::{Fetch, Fetched};

const MAX_BYTES: usize = 16 << 20;

/// How long a first answer may hold a deployment up.
const GRACE: Duration = Duration::from_millis(500);

/// How soon a failed request is made again, unless its interval is shorter.
const AFTER_FAILURE: Duration = Duration::from_secs(10);

struct Cached {
    content: Arc<str>,
    /// The headers that ask "only if it has changed".
    conditions: HeaderMap,
}

/// Reports every answer, changed or not, for as long as it is polled.
pub async fn follow(fetch: Arc<Fetch>, answers: Sender<(Arc<Fetch>, Fetched)>) {
    let (mut cached, mut first) = (None, true);
    let client = client(&fetch);
    loop {
        let mut attempts = std::pin::pin!(with_retries(&client, &fetch, &mut cached));
        let result = match timeout(GRACE, &mut attempts).await {
            Ok(result) => result,
            Err(_) => {
                if first {
                    let _ = answers.send((fetch.clone(), Fetched::Slow)).await;
                }
                attempts.await
            }
        };
        first = false;
        let pause = match result {
            Ok(_) => fetch.interval,
            Err(_) => Some(fetch.interval.map_or(AFTER_FAILURE, |every| every.min(AFTER_FAILURE))),
        };
        let _ = answers
            .send((fetch.clone(), result.map_or_else(Fetched::Failed, Fetched::Content)))
            .await;
        let Some(pause) = pause else { return };
        sleep(pause).await;
    }
}

fn client(fetch: &Fetch) -> Result<Client, String> {
    let headers =
        fetch.headers.iter().map(|(name, value)| Some((name.parse().ok()?, value.parse().ok()?)));
    let headers: HeaderMap =
        headers.collect::<Option<_>>().ok_or("its auth is not a valid header")?;
    let has_secrets = !headers.is_empty();
    let policy = redirect::Policy::custom(move |attempt| {
        let moves = attempt
            .previous()
            .first()
            .is_some_and(|first| first.origin() != attempt.url().origin());
        if attempt.previous().len() > 5 || has_secrets && moves {
            attempt.stop()
        } else {
            attempt.follow()
        }
    });
    let mut builder =
        Client::builder().default_headers(headers).redirect(policy).timeout(fetch.timeout);
    // Plain HTTP has to work on a machine with no certificate store.
    if fetch.url.starts_with("http://") && Client::builder().build().is_err() {
        builder = builder.tls_certs_only([]);
    }
    builder.user_agent(concat!("bowline/", env!("CARGO_PKG_VERSION"))).build().map_err(explain)
}

async fn with_retries(
    client: &Result<Client, String>,
    fetch: &Fetch,
    cached: &mut Option<Cached>,
) -> Result<Arc<str>, String> {
    let (client, mut backoff) = (client.as_ref()?, Backoff::new());
    for _ in 0..fetch.retries {
        match get(client, fetch, cached).await {
            Err(Fault::Passing(_)) => backoff.wait().await,
            done => return done.map_err(Fault::cause),
        }
    }
    get(client, fetch, cached).await.map_err(Fault::cause)
}

enum Fault {
    Passing(String),
    Permanent(String),
}

impl Fault {
    fn cause(self) -> String {
        let (Self::Passing(cause) | Self::Permanent(cause)) = self;
        cause
    }
}

async fn get(
    client: &Client,
    fetch: &Fetch,
    cached: &mut Option<Cached>,
) -> Result<Arc<str>, Fault> {
    let passing = |error| Fault::Passing(explain(error));
    let conditions = cached.as_ref().map(|cached| cached.conditions.clone()).unwrap_or_default();
    let mut response = client.get(&fetch.url).headers(conditions).send().await.map_err(passing)?;
    match (response.status(), &cached) {
        (StatusCode::NOT_MODIFIED, Some(cached)) => return Ok(cached.content.clone()),
        (status, _) if status.is_success() => {}
        (status, _) if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
            return Err(Fault::Passing(format!("it answers {status}")));
        }
        (status, _) => return Err(Fault::Permanent(format!("it answers {status}"))),
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(passing)? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_BYTES {
            return Err(Fault::Permanent(format!(
                "it is over the size limit of {} MiB",
                MAX_BYTES >> 20
            )));
        }
    }
    let (text, _, malformed) = encoding_rs::UTF_8.decode(&body);
    if malformed {
        return Err(Fault::Permanent("it is not UTF-8 text".into()));
    }
    let validators =
        [(header::ETAG, header::IF_NONE_MATCH), (header::LAST_MODIFIED, header::IF_MODIFIED_SINCE)];
    let conditions = validators
        .into_iter()
        .filter_map(|(seen, ask)| Some((ask, response.headers().get(seen)?.clone())));
    let content: Arc<str> = text.replace("\r\n", "\n").into();
    *cached = Some(Cached { content: content.clone(), conditions: conditions.collect() });
    Ok(content)
}

/// The whole chain of causes, without the URL, which may hold a secret.
fn explain(error: reqwest::Error) -> String {
    format!("{:#}", anyhow::Error::from(error.without_url()))
}
