//! HAProxy's language in the Data Plane API's terms: which calls make a change, and whether the
//! API's own spelling of a configuration still means the same.

mod align;
mod calls;
mod field;
mod grammar;
mod kinds;
mod matcher;
mod meaning;
mod outline;
#[cfg(test)]
mod tests;

pub use align::align;
pub use calls::{calls, runtime_server};
pub use meaning::equivalent;

#[derive(Clone, PartialEq)]
pub struct Call {
    pub method: http::Method,
    /// Under `/v3/services/haproxy/`, percent-encoded. It may carry a query.
    pub path: String,
    pub body: Option<serde_json::Value>,
}

/// Without the body, which may hold a password.
impl std::fmt::Debug for Call {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}", self.method, self.path)
    }
}
