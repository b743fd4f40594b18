//! An upgrade and a rollback, with the binary of a release.

use std::env;

use super::*;

pub fn released_binary() -> PathBuf {
    let path = env::var_os("BOWLINE_RELEASED").expect("set BOWLINE_RELEASED to a release's binary");
    fs::canonicalize(path).unwrap()
}

#[test]
#[ignore = "it needs a release's binary in BOWLINE_RELEASED"]
fn every_pairing_of_this_release_and_that_one_serves() {
    network::isolated(|| {
        let (old, new) = (&released_binary(), &PathBuf::from(BOWLINE));
        let mut w = World::with_cluster(Rc::new(Cluster::start()));
        let mut pod = Pod::prepare(old).launch("3.4");
        pod.enlist(&mut w, config());
        w.controller.binary.clone_from(old);
        lead(&mut w);
        w.served_app("steady");

        for (step, (controller, agent)) in [(new, old), (new, new), (old, new)].iter().enumerate() {
            w.without_errors(http("steady.test"), |w| {
                resign(w);
                pod.replace_agent(agent);
                w.controller.binary.clone_from(controller);
                lead(w);
                let (name, host) = (format!("app{step}"), format!("secure{step}.test"));
                w.served_app(&name);
                let (next, pair) = (w.pod(), Certificate::new(&host));
                w.apply([
                    slice(&name, &[&next]),
                    pair.secret(&host),
                    tls_ingress(&host, &host, &name),
                ]);
                w.presents(&host, &pair);
                w.reaches_only(https(&host), &[&next]);
            });
        }
        let logs = w.controller.log() + &text_of(&pod.root.path().join("log"));
        assert!(!["unreadable", "aside", "not understood"].iter().any(|word| logs.contains(word)));
    });
}
