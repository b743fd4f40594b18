//! The renderer, driven as the controller drives it: objects go in, and files come out.

use std::sync::LazyLock;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::bundle::CONFIG;
use crate::config::Config;
use crate::haproxy::Version;
use crate::haproxy::testing::seeded;
use crate::identity::Identity;
use crate::store;

static IDENTITY: LazyLock<Identity> = LazyLock::new(|| Identity::generate().unwrap());

const THINGS: &str = "watchedResources:\n  things: {apiVersion: v1, resources: things}\n";

fn compile(config: Config) -> Result<Arc<Program>, Diagnostic> {
    let identity = IDENTITY.clone();
    Program::compile(
        config,
        Host { version: Version::LATEST, local: false, from_manifests: true, identity },
    )
}

/// A renderer over `things`.
fn renderer(spec: &str) -> Renderer {
    Renderer::new(compile(Config::parse(&format!("{THINGS}{spec}")).unwrap()).unwrap())
}

fn thing(name: &str, year: u32, spec: Value) -> Value {
    let created = format!("{year}-01-01T00:00:00Z");
    json!({"metadata": {"namespace": "ns", "name": name, "creationTimestamp": created}, "spec": spec})
}

impl Renderer {
    fn admit(&self, name: &str, body: Value) -> Object {
        let (_, watch) = self.program.stores.iter().find(|(store, _)| store == name).unwrap();
        watch.admit(&watch.kind("Thing"), body).unwrap()
    }

    fn put(&mut self, body: Value) {
        self.update("things", Update::Put(self.admit("things", body)));
    }

    fn text(&mut self, path: &str) -> String {
        self.render().unwrap().text(path).unwrap()
    }

    fn told(&self) -> Vec<String> {
        self.problems().values().map(ToString::to_string).collect()
    }
}

const HOSTS: &str = r#"
haproxyConfig: {template: "{% include 'each' %}"}
maps: {m: {template: "{{ collect('hosts') }}"}}
templateSnippets:
  each:
    forEach: things
    template: |
      {% if item.spec.refuse %}{{ fail("not today") }}{% endif %}
      {% set line %}{{ item.spec.host }} {{ item.metadata.name }}{% endset %}
      {{ emit("hosts", item.spec.host, line) }}
      backend {{ item.metadata.name }}
    onError: "backend closed-{{ item.metadata.name }}"
"#;

#[test]
fn the_oldest_object_wins_a_key_and_the_loser_is_told_until_it_wins() {
    let mut renderer = renderer(HOSTS);
    renderer.put(thing("a", 2021, json!({"host": "h"})));
    renderer.put(thing("b", 2020, json!({"host": "h"})));
    assert_eq!(renderer.text("maps/m"), "h b\n");
    assert_eq!(
        renderer.told(),
        ["Thing ns/a: `h` in hosts is already taken by the older Thing ns/b"]
    );
    renderer.update("things", Update::Remove(store::id("ns", "b")));
    assert_eq!(renderer.text("maps/m"), "h a\n");
    assert!(renderer.told().is_empty());
}

#[test]
fn a_failing_unit_gives_its_on_error_and_never_its_older_output() {
    let cases = [
        (json!({"host": "h", "refuse": true}), "Thing ns/a: not today"),
        (json!({}), "test.yaml:13: in each: undefined value"),
        (json!({"host": "two words"}), "a map's key cannot hold whitespace"),
    ];
    for (spec, message) in cases {
        let mut renderer = renderer(HOSTS);
        renderer.put(thing("a", 2020, json!({"host": "h"})));
        renderer.put(thing("b", 2020, json!({"host": "other"})));
        assert_eq!(renderer.text(CONFIG), "backend a\nbackend b\n");
        renderer.put(thing("a", 2020, spec));
        assert_eq!(renderer.text(CONFIG), "backend closed-a\nbackend b\n");
        assert_eq!(renderer.text("maps/m"), "other b\n");
        assert!(renderer.told()[0].contains(message), "{:?}", renderer.told());
    }
}

#[test]
fn a_refusal_lasts_as_long_as_the_output_that_was_refused() {
    let mut renderer = renderer(HOSTS);
    renderer.put(thing("a", 2020, json!({"host": "h"})));
    let config = renderer.render().unwrap().files[CONFIG].clone();
    let unit = config.chunks.values().next().unwrap().origin.as_ref().unwrap().unit.clone();
    assert!(renderer.refuse(&unit, Diagnostic::new("no")));
    renderer.put(thing("a", 2020, json!({"host": "h", "unread": 1})));
    assert_eq!(renderer.text(CONFIG), "backend closed-a\n");
    renderer.put(thing("a", 2020, json!({"host": "mended"})));
    assert_eq!(renderer.text(CONFIG), "backend a\n");
}

#[test]
fn a_lookup_that_found_nothing_is_a_read_and_other_keys_are_not() {
    let mut renderer = renderer(
        "haproxyConfig: {template: \"{{ resources.things.GetSingle('ns', 'a') is none }}\"}",
    );
    assert_eq!(renderer.text(CONFIG), "true\n");
    renderer.put(thing("ab", 2020, json!({})));
    assert!(renderer.ledger.dirty.is_empty());
    renderer.put(thing("a", 2020, json!({})));
    assert_eq!(renderer.text(CONFIG), "false\n");
}

#[test]
fn an_object_that_is_not_loaded_is_pending_and_never_absent() {
    let mut renderer = renderer(
        "haproxyConfig: {template: \"{{ resources.things.GetSingle('ns', 'a') is none }}\"}",
    );
    let object = renderer.admit("things", thing("a", 2020, json!({})));
    renderer.update("things", Update::Put(object.without_body()));
    assert_eq!(renderer.render().unwrap_err(), Stop::Pending);
    assert!(
        matches!(renderer.missing().next(), Some(Missing::Object(_, one)) if one.name() == "a")
    );
    assert!(renderer.wants("things", &object));
    renderer.update("things", Update::Loaded(object));
    assert_eq!(renderer.text(CONFIG), "false\n");
}

#[test]
fn two_contents_for_one_file_quarantine_the_newer_unit_until_the_older_goes() {
    let mut renderer = renderer(
        "haproxyConfig: {template: ''}\ntemplateSnippets:\n  each:\n    forEach: things\n    \
         template: \"{{ fileRegistry.Register('file', 'f', item.metadata.name) }}\"",
    );
    renderer.put(thing("a", 2021, json!({})));
    renderer.put(thing("b", 2020, json!({})));
    assert_eq!(renderer.text("general/f"), "b");
    assert!(renderer.told()[0].starts_with("Thing ns/a: general/f already has different content"));
    renderer.update("things", Update::Remove(store::id("ns", "b")));
    assert_eq!(renderer.text("general/f"), "a");
    assert!(renderer.told().is_empty());
}

#[test]
fn values_are_escaped_unless_they_are_the_operators_or_marked_safe() {
    let cases = [
        ("{{ 'a b' }} {{ 'a b' | safe }} {{ extraContext.line }}", r"a\ b a b x y"),
        ("{{ extraContext.line ~ ' z' }}", r"x y\ z"),
        ("{% macro m(v) %}k {{ v }}{% endmacro %}{{ m('a#') }}", r"k a\#"),
        ("{{ {'a': 'b c'} | tojson }}", r#"{\"a\":\"b\ c\"}"#),
        (
            "{% set v = 'a b' %}{{ render_glob('s-*') }}|{{ render('s-1') | upper }}",
            r"1a\ b2|1A\ B",
        ),
        ("{{ true }}{{ none }} {{ capabilities.supports_dynamic_backends }}", "true true"),
    ];
    for (template, expected) in cases {
        let mut renderer = renderer(&format!(
            "templatingSettings: {{extraContext: {{line: x y}}}}\nhaproxyConfig: {{template: {}}}\n\
             templateSnippets: {{s-2: {{template: '2'}}, s-1: {{template: '1{{{{ v }}}}'}}}}",
            json!(template)
        ));
        assert_eq!(renderer.text(CONFIG).trim_end(), expected, "{template}");
    }
}

#[test]
fn a_unit_that_reads_a_prefix_of_a_collection_follows_it() {
    let mut renderer = renderer(
        "haproxyConfig: {template: \"{% include 'a' %}\"}\ntemplateSnippets:\n  \
         a: {forEach: things, template: \"{{ emitted('names', item.metadata.name) | join(',') }}\"}\n  \
         b: {forEach: things, template: \"{{ emit('names', item.metadata.name, item.spec.n) }}\"}",
    );
    for (name, n) in [("x", 1), ("xa", 2), ("xb", 3), ("y", 4)] {
        renderer.put(thing(name, 2020, json!({"n": n})));
    }
    assert_eq!(renderer.text(CONFIG), "1,2,3\n2\n3\n4\n");
    renderer.put(thing("xb", 2020, json!({"n": 5})));
    assert_eq!(renderer.text(CONFIG), "1,2,5\n2\n5\n4\n");
}

#[test]
fn the_count_of_a_key_follows_its_contributions() {
    let mut renderer = renderer(
        "haproxyConfig: {template: \"{% include 'a' %}\"}\ntemplateSnippets:\n  \
         a: {forEach: things, template: \"{{ emitted_count('names', item.spec.n) }}\"}\n  \
         b: {forEach: things, template: \"{{ emit('names', item.spec.n, true) }}\"}",
    );
    let mut counts = |name, n| {
        renderer.put(thing(name, 2020, json!({"n": n})));
        renderer.text(CONFIG).replace('\n', "")
    };
    let steps = [("a", "x"), ("b", "x"), ("c", "x"), ("a", "xy"), ("b", "xy"), ("a", "x")];
    assert_eq!(steps.map(|(name, n)| counts(name, n)), ["1", "22", "333", "122", "221", "212"]);
}

#[test]
fn post_processing_sees_each_line() {
    let mut renderer = renderer(
        "haproxyConfig:\n  template: \"a\\n      b\\n\"\n  \
         postProcessing: [{type: regex_replace, params: {pattern: '^ +', replace: '  '}}]",
    );
    assert_eq!(renderer.text(CONFIG), "a\n  b\n");
}

#[test]
fn current_config_shows_the_servers_that_were_deployed() {
    let mut renderer = renderer(
        "haproxyConfig:\n  template: |\n    backend b\n      server s 10.0.0.1:80\n    \
         {% if currentConfig %}# {{ currentConfig.backends.b.servers[0].address }}{% endif %}",
    );
    let first = renderer.render().unwrap().clone();
    renderer.set_current(&first);
    assert!(renderer.text(CONFIG).ends_with("# 10.0.0.1\n"));
}

#[test]
fn mistakes_in_templates_name_their_line_in_the_file() {
    let cases = [
        ("{% if %}", "syntax error"),
        ("{% include 'snipet' %}", "did you mean `snippet`"),
        ("{{ resources.things.list() }}", "did you mean `List`"),
        ("{{ pathResolver.GetPath('a', 'maps') }}", "did you mean `map`"),
        (
            "{% for a in range(99999) %}{% for b in range(99999) %}{{ 'x' * 99999 and '' }}{% endfor %}{% endfor %}",
            "work limit",
        ),
        ("{{ emit('c', 'k', 'a b') }}{{ collect('c') }}", "is not escaped"),
    ];
    for (template, cause) in cases {
        let spec = format!(
            "{THINGS}haproxyConfig:\n  template: |\n    global\n    {template}\ntemplateSnippets: {{snippet: {{template: ''}}}}"
        );
        let error = compile(Config::parse(&spec).unwrap()).map_or_else(Stop::Failed, |program| {
            Renderer::new(program).render().map(drop).unwrap_err()
        });
        let Stop::Failed(error) = error else { panic!("{template} is pending") };
        assert!(
            error.brief().starts_with("test.yaml:8: ") && error.brief().contains(cause),
            "{error}"
        );
    }
}

#[test]
fn a_cycle_of_collections_is_refused_even_through_an_include() {
    let spec = "haproxyConfig: {template: ''}\ntemplateSnippets:\n  \
                a: {forEach: one, template: \"{{ render_glob('help-*') }}\"}\n  \
                b: {forEach: two, template: \"{{ emit('one', 1, 1) }}\"}\n  \
                c: {forEach: two, template: ''}\n  \
                help-a: {template: \"{{ emit('two', 1, 1) }}\"}";
    let error = compile(Config::parse(spec).unwrap()).map(drop).unwrap_err();
    assert!(error.message.ends_with("cycle: a, b"), "{error}");
}

/// A small world of objects that share hosts, paths, Services and Secrets, some of them invalid.
fn change() -> impl Strategy<Value = (&'static str, String, Option<Value>)> {
    use prop::sample::select;
    let name = || select(&["a", "b", "c"][..]);
    let path =
        (select(&["/", "/x", "/x y", "bad"][..]), select(&["Prefix", "Exact"][..]), name(), 80..82);
    let rule = (select(&["", "h.test", "*.test"][..]), path).prop_map(|(host, (path, kind, to, port))| {
        let backend = json!({"service": {"name": to, "port": {"number": port}}});
        json!({"host": host, "http": {"paths": [{"path": path, "pathType": kind, "backend": backend}]}})
    });
    let ingress = (prop::collection::vec(rule, 0..3), prop::option::of(name()), 0..12).prop_map(
        |(rules, secret, odd)| {
            let tls = Vec::from_iter(secret.map(|secret| json!({"secretName": secret})));
            let class = if odd == 0 { "other" } else { "bowline" };
            let rules = if odd == 1 { json!("malformed") } else { json!(rules) };
            ("ingresses", json!({"spec": {"ingressClassName": class, "rules": rules, "tls": tls}}))
        },
    );
    let service =
        (80..82).prop_map(|port| ("services", json!({"spec": {"ports": [{"port": port}]}})));
    let slice = (name(), prop::collection::vec(1..4, 0..3)).prop_map(|(owner, hosts)| {
        let endpoints =
            Vec::from_iter(hosts.iter().map(|n| json!({"addresses": [format!("10.0.0.{n}")]})));
        let metadata = json!({"labels": {"kubernetes.io/service-name": owner}});
        (
            "endpoints",
            json!({"metadata": metadata, "ports": [{"port": 8000}], "endpoints": endpoints}),
        )
    });
    let secret = any::<bool>().prop_map(|valid| {
        use base64::Engine;
        let pem =
            base64::prelude::BASE64_STANDARD.encode(if valid { &IDENTITY.certificate } else { "" });
        ("secrets", json!({"data": {"tls.crt": pem, "tls.key": pem}}))
    });
    let object = prop_oneof![3 => ingress, 1 => service, 2 => slice, 1 => secret];
    (object, name(), 2020..2023, prop::bool::weighted(0.8)).prop_map(
        |((store, mut body), name, year, put)| {
            for (field, value) in
                thing(name, year as u32, json!({}))["metadata"].as_object().unwrap()
            {
                body["metadata"][field] = value.clone();
            }
            (store, name.to_owned(), put.then_some(body))
        },
    )
}

static BUNDLED: LazyLock<Arc<Program>> =
    LazyLock::new(|| compile(Config::bundled(&Default::default()).unwrap()).unwrap());

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn an_incremental_render_equals_a_cold_one(
        batches in prop::collection::vec(prop::collection::vec(change(), 1..4), 1..10),
    ) {
        let mut live = Renderer::new(BUNDLED.clone());
        for batch in batches {
            for (store, name, body) in batch {
                let put = body.map(|body| Update::Put(live.admit(store, body)));
                live.update(store, put.unwrap_or(Update::Remove(store::id("ns", &name))));
            }
            let mut cold = Renderer::new(BUNDLED.clone());
            for ((name, _), store) in BUNDLED.stores.iter().zip(&live.inputs.stores) {
                cold.set_store(name, store);
            }
            let files = |renderer: &mut Renderer| -> Vec<_> {
                renderer.render().unwrap().files.iter().map(|(path, file)| (path.clone(), file.text())).collect()
            };
            prop_assert_eq!(files(&mut live), files(&mut cold));
            prop_assert_eq!(live.told(), cold.told());
        }
    }
}

#[test]
fn an_endpoint_change_renders_one_unit_however_many_ingresses_share_the_service() {
    let mut renderer = Renderer::new(BUNDLED.clone());
    let backend = json!({"service": {"name": "web", "port": {"number": 80}}});
    for name in ["a", "b", "c"] {
        let ingress =
            thing(name, 2020, json!({"rules": [{"host": name}], "defaultBackend": backend}));
        renderer.update("ingresses", Update::Put(renderer.admit("ingresses", ingress)));
    }
    renderer.render().unwrap();
    let mut slice = thing("web-1", 2020, json!({}));
    slice["metadata"]["labels"] = json!({"kubernetes.io/service-name": "web"});
    renderer.update("endpoints", Update::Put(renderer.admit("endpoints", slice)));
    assert_eq!(renderer.ledger.dirty.len(), 1);
}

/// Stores the Gateway `ns/edge`, whose status says that it has this many routes.
fn put_gateway(renderer: &mut Renderer, attached: usize) {
    let listeners = json!([{"name": "http", "port": 80, "protocol": "HTTP"}]);
    let spec = json!({"gatewayClassName": "bowline", "listeners": listeners});
    let mut gateway = thing("edge", 2020, spec);
    gateway["status"] = json!({"listeners": [{"name": "http", "attachedRoutes": attached}]});
    renderer.update("gateways", Update::Put(renderer.admit("gateways", gateway)));
}

#[test]
fn a_new_route_and_the_status_that_it_changes_render_no_other_route() {
    let mut renderer = Renderer::new(BUNDLED.clone());
    let mut cost_of_route = |number: usize| {
        let spec = json!({"parentRefs": [{"name": "edge"}], "hostnames": [format!("h{number}")]});
        let route = renderer.admit("httproutes", thing(&format!("r{number}"), 2020, spec));
        renderer.update("httproutes", Update::Put(route));
        put_gateway(&mut renderer, number);
        let mut units = 0;
        while let Some(unit) = renderer.ledger.dirty.remove_min() {
            renderer.render_unit(&unit);
            units += 1;
        }
        assert!(renderer.text("maps/routes.map").contains(&format!(":h{number}|/ ")));
        units
    };
    let costs: Vec<_> = (1..20).map(&mut cost_of_route).collect();
    assert_eq!(costs[2], costs[18], "{costs:?}");
}
