//! What the benchmarks and the fuzz targets reach into, behind the `internals` feature.
//!
//! **Nothing here is stable.** Any release may change or remove any of it.

pub use crate::bundle::{Bundle, CONFIG, Document, Kind};
use crate::config::Config;
use crate::haproxy::Version;
pub use crate::haproxy::parse;
use crate::identity::Identity;
pub use crate::plan::{Facts, plan};
pub use crate::render::Renderer;
use crate::render::{Host, Program};
pub use crate::store::Update;

pub mod fuzz {
    pub use crate::fuzz::*;
}

/// A renderer of the bundled libraries, with empty stores.
pub fn bundled_renderer() -> Renderer {
    let config = Config::bundled(&Default::default()).expect("the bundled libraries load");
    let identity = Identity::generate().expect("a key can be made");
    let host = Host { version: Version::LATEST, local: false, from_manifests: true, identity };
    Renderer::new(Program::compile(config, host).expect("the bundled libraries compile"))
}

/// What a watch of this store would deliver for the object, if it selects it.
pub fn put(renderer: &Renderer, store: &str, object: serde_json::Value) -> Option<Update> {
    let (_, watch) = renderer.program.stores.iter().find(|(name, _)| name == store)?;
    let kind = watch.kind(object["kind"].as_str()?);
    watch.admit(&kind, object).map(Update::Put)
}

/// What the newest HAProxy has loaded when it runs the bundle.
pub fn facts(bundle: &Bundle) -> Facts {
    Facts::of(bundle, Version::LATEST)
}
