//! The admin port: probes, metrics, the status page and its data. See `docs/monitoring.md`.
//!
//! It works from the [`View`] that the loop last published, so it answers while the loop is busy,
//! and costs a change nothing.

mod certificates;
mod changes;
mod files;
mod gauges;
mod health;
mod paging;
mod problems;
mod routes;
mod summary;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{ConnectInfo, Query, Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use axum::{Json, Router};
use http::uri::Authority;
use http::{StatusCode, header};
use imbl::OrdMap;
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tokio::task::spawn_blocking;

use self::certificates::Certificates;
pub use self::changes::{Change, Reload};
pub use self::health::{Health, SharedHealth};
use self::paging::Ask;
pub use self::paging::Page;
pub use self::problems::Trouble;
pub use self::routes::Route;
pub use self::summary::Summary;
use crate::bundle::Bundle;
use crate::diagnostic::Diagnostic;
use crate::metrics;
use crate::render::{Problem, ProblemKey, Program};
use crate::sync::{Release, TargetState};

/// No script but the page's own can run, whatever text gets into it.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
                      img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const ASSETS: &[(&str, &str, &str)] = &[
    ("/", "text/html", include_str!("page/index.html")),
    ("/page/style.css", "text/css", include_str!("page/style.css")),
    ("/page/main.js", "text/javascript", include_str!("page/main.js")),
    ("/page/dom.js", "text/javascript", include_str!("page/dom.js")),
    ("/page/overview.js", "text/javascript", include_str!("page/overview.js")),
    ("/page/plot.js", "text/javascript", include_str!("page/plot.js")),
    ("/page/routes.js", "text/javascript", include_str!("page/routes.js")),
    ("/page/config.js", "text/javascript", include_str!("page/config.js")),
];

/// The controller at one moment.
#[derive(Default)]
pub struct View {
    pub leads: bool,
    /// The Pod that holds the Lease.
    pub leader: Option<String>,
    /// Only a leader has any.
    pub output: Option<Output>,
    /// What is wrong with the newest configuration.
    pub fault: Option<Diagnostic>,
    /// What is wrong with each manifest that cannot be read.
    pub unreadable: Vec<Diagnostic>,
    /// Each a reason and a message.
    pub obstacles: Vec<(&'static str, String)>,
    /// By store.
    pub objects: Vec<(String, usize)>,
    pub release: Option<Arc<Release>>,
    pub targets: BTreeMap<String, TargetState>,
}

pub struct Output {
    pub program: Arc<Program>,
    pub bundle: Bundle,
    pub problems: OrdMap<ProblemKey, Arc<Problem>>,
}

impl View {
    fn bundle(&self) -> Bundle {
        self.output.as_ref().map(|output| output.bundle.clone()).unwrap_or_default()
    }

    fn problems(&self) -> impl Iterator<Item = &Problem> {
        self.output.iter().flat_map(|output| output.problems.values()).map(Arc::as_ref)
    }
}

pub struct Admin {
    health: SharedHealth,
    views: watch::Receiver<Arc<View>>,
    is_open: bool,
    certificates: Mutex<Certificates>,
    /// However many people watch, they take one core between them.
    turn: Arc<Semaphore>,
}

type Shared = State<Arc<Admin>>;

impl Admin {
    pub fn new(health: SharedHealth, views: watch::Receiver<Arc<View>>, is_open: bool) -> Self {
        let turn = Arc::new(Semaphore::new(1));
        Self { health, views, is_open, certificates: Mutex::default(), turn }
    }

    pub async fn serve(self, listener: TcpListener) {
        let admin = Arc::new(self);
        let data = [
            ("/debug/status", answer(|_, view, _| summary::of(view))),
            ("/debug/problems", answer(|_, view, ask| problems::page(view, ask))),
            ("/debug/changes", answer(|_, view, ask| changes::page(view, ask))),
            ("/debug/reloads", answer(|_, view, ask| changes::reloads(view, ask))),
            (
                "/debug/routes",
                answer(|admin, view, ask| routes::page(view, &admin.certificates(view), ask)),
            ),
            ("/debug/certificates", answer(|admin, view, ask| admin.certificates(view).page(ask))),
            ("/debug/files", answer(|_, view, ask| files::list(view, ask))),
            ("/debug/config", answer(|_, view, ask| files::lines(view, ask))),
        ];
        let index = Json(json!({"paths": data.iter().map(|(path, _)| *path).collect::<Vec<_>>()}));
        let assets = ASSETS.iter().map(|(path, kind, text)| {
            (*path, get(([(header::CONTENT_TYPE, format!("{kind}; charset=utf-8"))], *text)))
        });
        let routes = (data.into_iter().chain(assets))
            .fold(Router::new(), |router, (path, handler)| router.route(path, handler))
            .route("/debug/", get(index))
            .route_layer(middleware::from_fn_with_state(admin.clone(), guard))
            .route("/healthz", probe(Health::stall))
            .route("/readyz", probe(Health::unreadiness))
            .route("/metrics", get(scrape))
            .with_state(admin);
        let service = routes.into_make_service_with_connect_info::<SocketAddr>();
        if let Err(error) = axum::serve(listener, service).await {
            tracing::error!("the admin port failed: {error}");
        }
    }

    fn certificates(&self, view: &View) -> Certificates {
        let mut known = self.certificates.lock();
        known.follow(view.bundle());
        known.clone()
    }

    async fn off_thread(
        self: Arc<Self>,
        work: impl FnOnce(&Self, &View) -> Response + Send + 'static,
    ) -> Response {
        let turn = self.turn.clone().acquire_owned().await;
        let done = spawn_blocking(move || {
            let (_turn, view) = (turn, self.views.borrow().clone());
            work(&self, &view)
        });
        done.await.unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response())
    }
}

fn answer<T: Serialize + 'static>(make: fn(&Admin, &View, &Ask) -> T) -> MethodRouter<Arc<Admin>> {
    get(move |State(admin): Shared, Query(ask): Query<Ask>| {
        admin.off_thread(move |admin, view| Json(make(admin, view, &ask)).into_response())
    })
}

fn probe(fault: fn(&Health) -> Option<String>) -> MethodRouter<Arc<Admin>> {
    get(move |State(admin): Shared| async move {
        match fault(&admin.health.lock()) {
            Some(fault) => (StatusCode::SERVICE_UNAVAILABLE, fault + "\n"),
            None => (StatusCode::OK, "ok\n".to_owned()),
        }
    })
}

async fn scrape(State(admin): Shared) -> Response {
    let work = |admin: &Admin, view: &View| {
        gauges::set(view, &admin.certificates(view));
        metrics::of_controller().map_err(|_| StatusCode::INTERNAL_SERVER_ERROR).into_response()
    };
    admin.off_thread(work).await
}

async fn guard(
    State(admin): Shared,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    request: Request,
    next: Next,
) -> Response {
    let host = request.headers().get(header::HOST).and_then(|host| host.to_str().ok());
    if !(admin.is_open || is_local(peer.ip(), host.unwrap_or_default())) {
        let cure = "this answers only on loopback, to the name localhost or an address; \
                    use `kubectl port-forward`, or start bowline with --admin-open\n";
        return (StatusCode::FORBIDDEN, cure).into_response();
    }
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (headers, next.run(request).await).into_response()
}

/// The name counts too, since a web site can point its own at a visitor's loopback.
fn is_local(peer: IpAddr, host: &str) -> bool {
    let is_own = |name: &str| {
        name.eq_ignore_ascii_case("localhost")
            || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    };
    peer.to_canonical().is_loopback() && host.parse::<Authority>().is_ok_and(|to| is_own(to.host()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_loopback_peer_that_names_no_site_is_local() {
        for (peer, host, expected) in [
            ("127.0.0.1", "localhost:9090", true),
            ("::1", "[::1]:9090", true),
            ("::ffff:127.0.0.1", "127.0.0.1", true),
            ("127.0.0.1", "rebound.example:9090", false),
            ("127.0.0.1", "", false),
            ("10.0.0.7", "localhost:9090", false),
        ] {
            assert_eq!(is_local(peer.parse().unwrap(), host), expected, "{peer} {host}");
        }
    }
}
