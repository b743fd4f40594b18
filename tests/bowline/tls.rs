//! Certificates, and the redirect to HTTPS.

use crate::rig::*;

cases_for_any_source![
    sni_selects_the_certificate,
    the_default_certificate_serves_until_the_secret_arrives,
    an_unusable_secret_affects_only_its_host,
    tls_hosts_redirect_to_https_except_for_acme,
    the_redirect_can_name_a_public_port,
    the_redirect_can_be_turned_off,
];

fn sni_selects_the_certificate(w: &mut World) {
    w.start();
    let (named, wild) = (Certificate::new("shop.test"), Certificate::new("*.site.test"));
    w.apply([named.secret("named"), tls_ingress("named", "shop.test", "bystander")]);
    w.apply([wild.secret("wild"), tls_ingress("wild", "*.site.test", "bystander")]);
    w.presents("shop.test", &named);
    w.presents("acme.site.test", &wild);

    let other = w.answers(https("stranger.test"), 404).certificate;
    assert!(other != named.der && other != wild.der, "an unknown host got a tenant's certificate");
}

fn the_default_certificate_serves_until_the_secret_arrives(w: &mut World) {
    w.start();
    let (pod, certificate) = (w.app("shop"), Certificate::new("shop.test"));
    w.apply([tls_ingress("shop", "shop.test", "shop")]);
    let default = w.reaches(https("shop.test"), &pod).certificate;

    w.apply([certificate.secret("shop")]);
    w.presents("shop.test", &certificate);

    w.delete(&certificate.secret("shop"));
    w.until_reply(https("shop.test"), "the default certificate", |reply| {
        reply.certificate == default
    });
}

fn an_unusable_secret_affects_only_its_host(w: &mut World) {
    w.start();
    let (good, other) = (Certificate::new("good.test"), Certificate::new("mismatched.test"));
    for (name, certificate, key) in
        [("empty", "", ""), ("junk", "junk", "junk"), ("mismatched", &other.pem, &good.key)]
    {
        w.apply([
            tls_secret(name, certificate, key),
            tls_ingress(name, &format!("{name}.test"), "bystander"),
        ]);
    }
    let pod = w.app("good");
    w.apply([good.secret("good"), tls_ingress("good", "good.test", "good")]);
    w.presents("good.test", &good);
    w.reaches(https("good.test"), &pod);
    assert!(
        !w.controller.log().contains(good.key.lines().nth(1).unwrap()),
        "a private key was logged"
    );
}

fn tls_hosts_redirect_to_https_except_for_acme(w: &mut World) {
    w.start();
    serve_shop_with_tls(w);
    for host in ["shop.test", "shop.test:8080"] {
        let reply = w.answers(http(&format!("{host}/cart?item=7")), 308);
        assert_eq!(reply.header("location"), Some("https://shop.test/cart?item=7"));
    }
    assert_eq!(w.send(&http("shop.test/.well-known/acme-challenge/token")).status, 200);
    assert_eq!(w.send(&http(BYSTANDER)).status, 200);
}

fn the_redirect_can_name_a_public_port(w: &mut World) {
    w.start_with(&["--set", "publicHttpsPort=4443"]);
    serve_shop_with_tls(w);
    assert_eq!(
        w.answers(http("shop.test/cart"), 308).header("location"),
        Some("https://shop.test:4443/cart")
    );
}

fn the_redirect_can_be_turned_off(w: &mut World) {
    w.start_with(&["--set", "httpsRedirect=false"]);
    serve_shop_with_tls(w);
    assert_eq!(w.send(&http("shop.test/cart")).status, 200);
}

fn serve_shop_with_tls(w: &mut World) {
    let certificate = Certificate::new("shop.test");
    w.apply([certificate.secret("shop"), tls_ingress("shop", "shop.test", "bystander")]);
    w.presents("shop.test", &certificate);
    w.answers(https("shop.test"), 200);
}
