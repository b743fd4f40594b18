//! The agent's routes. All but the metrics, which have a port of their own, need its credentials.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, FromRequest, Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{AUTHORIZATION, CONNECTION, WWW_AUTHENTICATE};
use http::{HeaderMap, StatusCode};
use ring::hmac;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::keeper::{Handle, Job};
use super::protocol::{self, Apply, Audit, Delta, Fetched, Refusal, Status, Watch};
use crate::metrics;
use crate::sync::Outcome;

const MAX_BODY: usize = 256 << 20;

type Answer<T> = Result<Json<T>, Refusal>;

pub fn router(keeper: Handle, secret: PathBuf) -> Router {
    let guard = Arc::new(Guard { secret, has_complained: AtomicBool::new(false) });
    Router::new()
        .route(protocol::STATUS, get(status))
        .route(protocol::WATCH, post(watch))
        .route(protocol::APPLY, post(apply))
        .route(protocol::AUDIT, post(audit))
        .route(protocol::BUNDLE, get(bundle))
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .layer(middleware::from_fn_with_state(guard, authenticate))
        .with_state(keeper)
}

pub fn metrics_router() -> Router {
    let text = async || metrics::of_agent().map_err(|_| StatusCode::INTERNAL_SERVER_ERROR);
    Router::new().route("/metrics", get(text))
}

async fn status(State(keeper): State<Handle>) -> Json<Status> {
    Json(keeper.status.borrow().clone())
}

async fn watch(State(mut keeper): State<Handle>, Body(request): Body<Watch>) -> Answer<Status> {
    let Watch { term, epoch } = request;
    if term > keeper.status.borrow().term {
        keeper.ask(|reply| Job::Announce(term, reply)).await?;
    }
    let is_news = |status: &Status| status.term > term || Some(&status.epoch) != epoch.as_ref();
    let _ = timeout(protocol::WATCH_TIME, keeper.status.wait_for(is_news)).await;
    let status = keeper.status.borrow().clone();
    if status.term > term { Err(Refusal::deposed(term, status.term)) } else { Ok(Json(status)) }
}

async fn apply(State(keeper): State<Handle>, Body(request): Body<Apply>) -> Answer<Outcome> {
    keeper.ask(|reply| Job::Apply(request, reply)).await.map(Json)
}

async fn audit(State(keeper): State<Handle>, Body(request): Body<Audit>) -> Answer<Status> {
    keeper.ask(|reply| Job::Audit(request.term, reply)).await.map(Json)
}

async fn bundle(State(keeper): State<Handle>) -> Answer<Fetched> {
    let bundle = keeper.ask(Job::Fetch).await?;
    Ok(Json(Fetched { files: bundle.as_ref().map(Delta::whole) }))
}

/// Like [`Json`], but a refusal never quotes the request, which may hold private keys.
struct Body<T>(T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &S) -> Result<Self, Refusal> {
        let bytes = Bytes::from_request(request, state).await;
        let bytes = bytes.map_err(|error| Refusal::new(error.status(), error.body_text()))?;
        serde_json::from_slice(&bytes).map(Self).map_err(|error| {
            let message = format!(
                "the request is not understood at line {}, column {}; \
                 keep the controller and the agent within one release of each other",
                error.line(),
                error.column()
            );
            Refusal::new(StatusCode::BAD_REQUEST, message)
        })
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.code, Json(self)).into_response()
    }
}

async fn authenticate(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    if guard.admits(request.headers()) {
        return next.run(request).await;
    }
    let headers = [(WWW_AUTHENTICATE, "Basic realm=\"bowline-agent\""), (CONNECTION, "close")];
    let refusal = Refusal::new(StatusCode::UNAUTHORIZED, "the credentials are missing or wrong");
    (headers, refusal).into_response()
}

struct Guard {
    secret: PathBuf,
    has_complained: AtomicBool,
}

impl Guard {
    /// Reads the Secret each time, which costs microseconds and is never out of date.
    fn admits(&self, headers: &HeaderMap) -> bool {
        let expected = expected(&self.secret);
        let has_complained = self.has_complained.swap(expected.is_none(), Ordering::Relaxed);
        if expected.is_none() && !has_complained {
            tracing::error!(
                "dataplane_username or dataplane_password is missing or empty in {}; \
                 every request is refused until the Secret has both",
                self.secret.display()
            );
        }
        expected.zip(offered(headers)).is_some_and(|(expected, offered)| {
            // Comparing tags takes the same time wherever the two differ.
            let key = hmac::Key::new(hmac::HMAC_SHA256, &[]);
            hmac::verify(&key, &offered, hmac::sign(&key, &expected).as_ref()).is_ok()
        })
    }
}

fn expected(secret: &Path) -> Option<Vec<u8>> {
    let read = |key| fs::read(secret.join(key)).ok().filter(|text| !text.trim_ascii().is_empty());
    Some([read("dataplane_username")?, read("dataplane_password")?].join(&b':'))
}

fn offered(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    BASE64_STANDARD.decode(encoded).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))
}
