//! The admin port: probes and metrics.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use parking_lot::Mutex;
use prometheus::{IntGauge, Opts, Registry, TextEncoder};
use tokio::net::TcpListener;

/// Far above the slowest cold render, which must never be killed and retried for ever.
const STALLED: Duration = Duration::from_secs(120);

pub struct Health {
    last_turn: Instant,
    /// Why the controller is not ready.
    waiting_for: Option<String>,
}

pub type SharedHealth = Arc<Mutex<Health>>;

impl Health {
    pub fn new() -> SharedHealth {
        Arc::new(Mutex::new(Self {
            last_turn: Instant::now(),
            waiting_for: Some("starting".into()),
        }))
    }

    /// Records one turn of the loop. Once ready, the controller stays ready.
    pub fn turn(&mut self, waiting_for: impl FnOnce() -> Option<String>) {
        self.last_turn = Instant::now();
        if self.waiting_for.is_some() {
            self.waiting_for = waiting_for();
        }
    }

    fn stall(&self) -> Option<String> {
        let silence = self.last_turn.elapsed();
        (silence > STALLED).then(|| format!("the loop has not turned for {} s", silence.as_secs()))
    }
}

pub async fn serve(listener: TcpListener, health: SharedHealth) {
    let probe = |fault: fn(&Health) -> Option<String>| {
        get(move |State(health): State<SharedHealth>| async move {
            match fault(&health.lock()) {
                Some(fault) => (StatusCode::SERVICE_UNAVAILABLE, fault + "\n"),
                None => (StatusCode::OK, "ok\n".to_owned()),
            }
        })
    };
    let routes = Router::new()
        .route("/healthz", probe(Health::stall))
        .route("/readyz", probe(|health| health.waiting_for.clone()))
        .route("/metrics", get(async || metrics().map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)));
    if let Err(error) = axum::serve(listener, routes.with_state(health)).await {
        tracing::error!("the admin port failed: {error}");
    }
}

fn metrics() -> prometheus::Result<String> {
    let options = Opts::new("bowline_build_info", "Always 1, with the version as a label.");
    let build = IntGauge::with_opts(options.const_label("version", env!("CARGO_PKG_VERSION")))?;
    build.set(1);
    let registry = Registry::new();
    registry.register(Box::new(build))?;
    TextEncoder::new().encode_to_string(&registry.gather())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_that_stops_turning_is_unhealthy_until_it_turns() {
        let Some(long_ago) = Instant::now().checked_sub(STALLED * 2) else { return };
        let mut health = Health { last_turn: long_ago, waiting_for: None };
        assert!(health.stall().is_some());
        health.turn(|| None);
        assert_eq!(health.stall(), None);
    }
}
