//! The parser, the renderer and the planner, each alone, among 3,000 routes.

mod cluster;

use std::hint::black_box;
use std::net::Ipv4Addr;
use std::sync::LazyLock;

use bowline::internals::{self, Bundle, CONFIG, Document, Kind, Renderer};
use criterion::{BatchSize, Criterion, SamplingMode, Throughput, criterion_group, criterion_main};

use self::cluster::{Object, apply, endpoints, routes};

const ROUTES: u32 = 3000;

static WARM: LazyLock<Renderer> = LazyLock::new(|| rendered(0));

/// A renderer that has rendered the routes from this number on.
fn rendered(first: u32) -> Renderer {
    let mut renderer = internals::bundled_renderer();
    let config = apply(&mut renderer, routes(first..first + ROUTES)).text(CONFIG).unwrap();
    assert_eq!(config.matches(":8081").count(), ROUTES as usize, "each route has its server");
    renderer
}

fn changes() -> [(&'static str, Vec<Object>); 2] {
    let moved = endpoints(ROUTES / 2, Ipv4Addr::new(10, 200, 0, 1));
    [("new route", routes(ROUTES..ROUTES + 1)), ("endpoint", vec![moved])]
}

fn parser(criterion: &mut Criterion) {
    let text = WARM.bundle().text(CONFIG).unwrap();
    let mut group = criterion.benchmark_group("parse");
    group.throughput(Throughput::Bytes(text.len() as u64));
    group.bench_function("whole file", |b| b.iter(|| internals::parse(black_box(&text)).unwrap()));
}

fn cold_render(criterion: &mut Criterion) {
    let (empty, objects) = (internals::bundled_renderer(), routes(0..ROUTES));
    let mut group = criterion.benchmark_group("render");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    group.bench_function("cold", |b| {
        // The renderer is returned, so that dropping it is not timed.
        let render = |(mut renderer, objects)| (apply(&mut renderer, objects), renderer);
        b.iter_batched(|| (empty.clone(), objects.clone()), render, BatchSize::PerIteration);
    });
}

fn one_change(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("render");
    for (name, objects) in changes() {
        assert!(apply(&mut WARM.clone(), objects.clone()) != *WARM.bundle());
        group.bench_function(name, |b| {
            // A clone shares its state, so this includes copying the nodes that the change touches.
            let render = |(mut renderer, objects)| (apply(&mut renderer, objects), renderer);
            b.iter_batched(|| (WARM.clone(), objects.clone()), render, BatchSize::PerIteration);
        });
    }
}

fn planner(criterion: &mut Criterion) {
    let related = changes()
        .map(|(name, objects)| (name, WARM.bundle().clone(), apply(&mut WARM.clone(), objects)));
    // Half of the backends are in both files.
    let unrelated = ("whole files", whole_file(&WARM), whole_file(&rendered(ROUTES / 2)));
    let mut group = criterion.benchmark_group("plan");
    for (name, old, new) in related.into_iter().chain([unrelated]) {
        let facts = internals::facts(&old);
        let plan = || internals::plan(black_box(&old), black_box(&new), &facts).unwrap();
        assert!(!plan().operations.is_empty());
        assert_eq!(plan().reload_reason(), None);
        group.bench_function(name, |b| b.iter(plan));
    }
}

/// The configuration as if read from disk: one chunk, shared with nothing.
fn whole_file(renderer: &Renderer) -> Bundle {
    let config = Document::new(Kind::Config, renderer.bundle().text(CONFIG).unwrap());
    Bundle { files: [(CONFIG, config)].into_iter().collect() }
}

criterion_group!(benches, parser, cold_render, one_change, planner);
criterion_main!(benches);
