//! Which Service an Ingress sends a request to.

use serde_json::{Value, json};

use crate::rig::*;

cases_for_any_source![
    an_exact_path_wins_over_the_same_prefix,
    the_longest_prefix_wins_and_matches_whole_segments,
    an_implementation_specific_path_is_a_string_prefix,
    paths_are_normalised_before_matching,
    syntax_in_a_path_is_only_text,
    hosts_match_without_port_or_case,
    a_wildcard_stands_for_one_label,
    a_rule_with_no_host_takes_unknown_hosts,
    a_default_backend_alone_catches_everything,
    a_default_backend_beside_rules_covers_only_their_hosts,
    another_controllers_ingress_is_ignored,
    an_ingress_with_no_class_needs_ours_to_be_the_default,
];

fn an_exact_path_wins_over_the_same_prefix(w: &mut World) {
    w.start();
    let (index, pages) = (w.app("index"), w.app("pages"));
    w.apply([
        ingress("pages", "site.test/docs", "pages"),
        typed_ingress("index", "Exact", "site.test/docs", "index"),
    ]);
    w.reaches(http("site.test/docs"), &index);
    w.reaches(http("site.test/docs?page=2"), &index);
    w.reaches(http("site.test/docs/"), &pages);
    w.reaches(http("site.test/docs/intro"), &pages);
    w.answers(http("site.test/docsearch"), 404);
    w.answers(http("site.test/DOCS"), 404);
}

fn the_longest_prefix_wins_and_matches_whole_segments(w: &mut World) {
    w.start();
    let (root, api, v2) = (w.app("root"), w.app("api"), w.app("v2"));
    w.apply([ingress("api", "site.test/api", "api")]);
    w.reaches(http("site.test/api/v2/users"), &api);

    w.apply([ingress("v2", "site.test/api/v2/", "v2"), ingress("root", "site.test", "root")]);
    w.reaches(http("site.test/apiary"), &root);
    w.reaches(http("site.test/api/v2/users"), &v2);
    w.reaches(http("site.test/api/v2"), &v2);
    w.reaches(http("site.test/api/v20"), &api);
}

fn an_implementation_specific_path_is_a_string_prefix(w: &mut World) {
    w.start();
    let pod = w.app("images");
    w.apply([typed_ingress("images", "ImplementationSpecific", "site.test/img.v1", "images")]);
    for path in ["img.v1", "img.v1/logo", "img.v12"] {
        w.reaches(http(&format!("site.test/{path}")), &pod);
    }
    w.answers(http("site.test/imgxv1"), 404);
}

fn paths_are_normalised_before_matching(w: &mut World) {
    w.start();
    let (public, admin) = (w.app("public"), w.app("admin"));
    w.apply([
        ingress("root", "site.test", "public"),
        ingress("public", "site.test/public", "public"),
        ingress("admin", "site.test/admin", "admin"),
    ]);
    w.reaches(http("site.test/public"), &public);
    for path in
        ["/admin", "/public/../admin", "/public/%2e%2e/admin", "//admin", "/./admin", "/%61dmin"]
    {
        w.reaches(http(&format!("site.test{path}")), &admin);
    }
}

fn syntax_in_a_path_is_only_text(w: &mut World) {
    w.start();
    let pod = w.app("odd");
    let tails = [
        " y",
        "\ty",
        "#y",
        "'y",
        "\"y",
        "\\",
        ";help",
        "%[src]",
        "${PATH}",
        "{{ 1 }}",
        "\n  http-request deny",
    ];
    for (n, tail) in tails.iter().enumerate() {
        w.apply([typed_ingress(
            &format!("odd-{n}"),
            "ImplementationSpecific",
            &format!("odd.test/x{tail}"),
            "odd",
        )]);
    }
    w.settle();
    w.reaches(http("odd.test/x%20y"), &pod);
    assert_eq!(w.send(&http("odd.test/x")).status, 404);
    assert_eq!(w.send(&http(BYSTANDER)).status, 200);
}

fn hosts_match_without_port_or_case(w: &mut World) {
    w.start();
    let pod = w.served_app("shop");
    for host in ["shop.test:8080", "Shop.TEST", "SHOP.test:80"] {
        assert_eq!(w.reaches(http(host), &pod).echo().headers["host"], host);
    }
}

fn a_wildcard_stands_for_one_label(w: &mut World) {
    w.start();
    let (tenants, www) = (w.app("tenants"), w.app("www"));
    w.apply([ingress("tenants", "*.site.test", "tenants"), ingress("www", "www.site.test", "www")]);
    w.reaches(http("acme.site.test"), &tenants);
    w.reaches(http("www.site.test"), &www);
    w.answers(http("eu.acme.site.test"), 404);
    w.answers(http("site.test"), 404);
}

fn a_rule_with_no_host_takes_unknown_hosts(w: &mut World) {
    w.start();
    let (named, rest) = (w.served_app("named"), w.app("rest"));
    let route = ingress("rest", "/", "rest");
    w.apply([route.clone()]);
    for url in ["stranger.test", "stranger.test/a", "stranger.test/a/"] {
        w.reaches(http(url), &rest);
    }
    w.reaches(http("named.test/a"), &named);
    w.delete(&route);
    w.answers(http("stranger.test/a"), 404);
}

fn a_default_backend_alone_catches_everything(w: &mut World) {
    w.start();
    let (api, fallback) = (w.app("api"), w.app("fallback"));
    let catch_all = ingress("all", "", "")
        .with("spec/rules", Value::Null)
        .with("spec/defaultBackend", backend("fallback"));
    w.apply([catch_all, ingress("api", "site.test/api", "api")]);
    w.reaches(http("stranger.test/a"), &fallback);
    w.reaches(http("site.test/api"), &api);
    w.reaches(http("site.test/other"), &fallback);
}

fn a_default_backend_beside_rules_covers_only_their_hosts(w: &mut World) {
    w.start();
    let (api, fallback) = (w.app("api"), w.app("fallback"));
    w.apply([
        ingress("site", "site.test/api", "api").with("spec/defaultBackend", backend("fallback"))
    ]);
    w.reaches(http("site.test/api"), &api);
    w.reaches(http("site.test/other"), &fallback);
    w.answers(http("stranger.test/other"), 404);
}

fn another_controllers_ingress_is_ignored(w: &mut World) {
    w.start();
    let class = ingress_class()
        .with("metadata/name", "rival")
        .with("spec/controller", "example.test/rival");
    w.apply([
        class,
        ingress("rival", "rival.test", "bystander").with("spec/ingressClassName", "rival"),
        ingress("undefined", "undefined.test", "bystander")
            .with("spec/ingressClassName", "undefined"),
    ]);
    w.settle();
    assert_eq!(w.send(&http("rival.test")).status, 404);
    assert_eq!(w.send(&http("undefined.test")).status, 404);
}

fn an_ingress_with_no_class_needs_ours_to_be_the_default(w: &mut World) {
    w.start();
    let pod = w.app("plain");
    w.apply([ingress("plain", "plain.test", "plain").with("spec/ingressClassName", Value::Null)]);
    w.settle();
    assert_eq!(w.send(&http("plain.test")).status, 404);

    let default = json!({"ingressclass.kubernetes.io/is-default-class": "true"});
    w.apply([ingress_class().with("metadata/annotations", default)]);
    w.reaches(http("plain.test"), &pod);
}
