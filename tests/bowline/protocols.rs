//! What happens to a request on its way through.

use std::process::Command;

use crate::rig::client::assert_echoes;
use crate::rig::*;

cases_for_any_source![
    http2_is_negotiated_over_tls,
    websockets_pass_through,
    a_server_header_is_added_only_when_missing,
    forwarded_headers_from_a_client_are_replaced,
    the_access_log_names_the_ingress,
];

fn http2_is_negotiated_over_tls(w: &mut World) {
    w.start();
    let pod = w.served_app("web");
    let address = format!("web.test:{}", w.controller.https_port);
    let output = Command::new("curl")
        .args([
            "--disable",
            "--silent",
            "--include",
            "--http2",
            "--insecure",
            "--noproxy",
            "*",
            "--max-time",
            "30",
        ])
        .args(["--resolve", &format!("{address}:127.0.0.1"), &format!("https://{address}/")])
        .output()
        .expect("curl should be installed");
    let reply = String::from_utf8_lossy(&output.stdout);
    assert!(reply.starts_with("HTTP/2 200") && reply.contains(&pod.name()), "{output:?}");
}

fn websockets_pass_through(w: &mut World) {
    w.start();
    let mut stream = http(BYSTANDER).upgrade(w.controller.http_port);
    assert_echoes(&mut stream, "one");
    assert_echoes(&mut stream, "two");
}

fn a_server_header_is_added_only_when_missing(w: &mut World) {
    w.start();
    w.served_app("web");
    assert!(w.send(&http("web.test")).header("server").is_some_and(|name| !name.is_empty()));
    assert_eq!(w.send(&http("web.test/branded")).header("server"), Some("pod"));
}

fn forwarded_headers_from_a_client_are_replaced(w: &mut World) {
    w.start();
    for (request, real, claimed) in
        [(http(BYSTANDER), "http", "https"), (https(BYSTANDER), "https", "http")]
    {
        let request =
            request.header("X-Forwarded-For", "192.0.2.1").header("X-Forwarded-Proto", claimed);
        let headers = w.answers(request, 200).echo().headers;
        assert_eq!(headers["x-forwarded-for"], "127.0.0.1");
        assert_eq!(headers["x-forwarded-proto"], real);
    }
}

fn the_access_log_names_the_ingress(w: &mut World) {
    w.start();
    w.apply([ingress("storefront", "web.test", "bystander")]);
    w.answers(http("web.test/receipt"), 200);
    w.until("the request and its Ingress on standard output", || {
        w.controller
            .access_log()
            .lines()
            .any(|line| line.contains("/receipt") && line.contains("storefront"))
    });
}
