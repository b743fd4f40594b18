//! The operator's own templates, sound and broken.

use serde_json::{Value, json};

use crate::rig::*;

cases![
    a_configuration_that_does_not_parse_leaves_the_last_in_force,
    a_template_that_does_not_compile_leaves_the_last_in_force,
    a_template_that_haproxy_refuses_leaves_the_last_in_force,
    a_unit_that_haproxy_refuses_is_quarantined,
    the_custom_resource_example_routes_to_a_sites_servers,
];

fn a_configuration_that_does_not_parse_leaves_the_last_in_force(w: &mut World) {
    survives_edit(
        w,
        "kind: HAProxyTemplateConfig\nspec: libraries: base\n",
        r"config\.yaml(:|.*line[ =])2\b",
    );
}

fn a_template_that_does_not_compile_leaves_the_last_in_force(w: &mut World) {
    survives_edit(w, &with_snippet("{% if %}\n").to_string(), "frontend-edition");
}

fn a_template_that_haproxy_refuses_leaves_the_last_in_force(w: &mut World) {
    survives_edit(w, &with_snippet("no-such-keyword\n").to_string(), "no-such-keyword");
}

fn with_snippet(template: &str) -> Value {
    config().with("spec/templateSnippets/frontend-edition/template", template)
}

fn edition(name: &str) -> Value {
    with_snippet(&format!("http-response set-header X-Edition {name}\n"))
}

/// Breaks a running configuration, expects a complaint and no other effect, and mends it.
fn survives_edit(w: &mut World, broken: &str, complaint: &str) {
    w.configure(&edition("first"));
    w.start();
    w.served_app("web");
    w.without_errors(http("web.test"), |w| {
        w.write("config.yaml", broken);
        w.logs(complaint);

        let replacement = w.pod();
        w.apply([slice("web", &[&replacement])]);
        assert_eq!(w.reaches(http("web.test"), &replacement).header("x-edition"), Some("first"));

        w.configure(&edition("second"));
        w.until_reply(http("web.test"), "the second edition", |reply| {
            reply.header("x-edition") == Some("second")
        });
    });
}

fn a_unit_that_haproxy_refuses_is_quarantined(w: &mut World) {
    w.configure(&config_with_reply_rules());
    w.apply([reply_rule("fragile", "202")]);
    w.start();
    let url = |name| http(&format!("{BYSTANDER}/{name}"));
    w.answers(url("fragile"), 202);

    w.without_errors(http(BYSTANDER), |w| {
        w.apply([reply_rule("fragile", "teapot"), reply_rule("sound", "203")]);
        w.logs("default/fragile");
        w.answers(url("sound"), 203);
        // The quarantined unit does not keep its earlier output.
        w.answers(url("fragile"), 200);
        w.served_app("web");

        w.apply([reply_rule("fragile", "201")]);
        w.answers(url("fragile"), 201);
    });
}

fn the_custom_resource_example_routes_to_a_sites_servers(w: &mut World) {
    let (first, second) = (w.pod(), w.pod());
    let site = object("example.test/v1", "Site", "shop")
        .with("spec", json!({"host": "shop.example.test", "servers": [first.name()]}));
    w.apply([site.clone()]);
    w.launch(&["-f", in_checkout("examples/custom-resource/config.yaml").to_str().unwrap()]);
    w.reaches(http("shop.example.test"), &first);

    w.apply([site.with("spec/servers", [second.name()])]);
    w.reaches_only(http("shop.example.test"), &[&second]);
}
