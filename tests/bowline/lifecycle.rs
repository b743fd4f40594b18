//! Stopping, dying and starting again, and changes made behind the controller's back.

use std::{fs, thread};

use rustix::process::Signal;

use crate::rig::*;

cases![
    sigterm_finishes_requests_and_leaves_no_process,
    a_restart_after_sigkill_takes_haproxy_over,
    runtime_changes_survive_a_reload,
    an_edited_file_is_repaired,
    an_emptied_map_is_repaired,
];

fn sigterm_finishes_requests_and_leaves_no_process(w: &mut World) {
    w.start();
    let (pod, port) = (w.served_app("slow"), w.controller.http_port);
    let in_flight = thread::spawn(move || http("slow.test/hold").send(port));
    w.until("the request arrive", || pod.is_holding());

    w.controller.signal(Signal::TERM);
    assert!(
        within(PATIENCE, || w.send(&http(BYSTANDER)).status == 0),
        "HAProxy kept accepting connections"
    );
    pod.release();

    assert_eq!(in_flight.join().unwrap().status, 200);
    assert_eq!(w.controller.wait().code(), Some(0));
    assert_eq!(w.controller.processes(), []);
}

fn a_restart_after_sigkill_takes_haproxy_over(w: &mut World) {
    w.app("web");
    w.apply([ingress("web", "web.test", "web")]);
    w.start();
    w.without_errors(http("web.test"), |w| {
        w.without_reload(|w| {
            w.controller.signal(Signal::KILL);
            w.controller.wait();
            let replacement = w.pod();
            w.apply([slice("web", &[&replacement])]);
            w.launch(&[]);
            w.reaches_only(http("web.test"), &[&replacement]);
        });
    });
}

fn runtime_changes_survive_a_reload(w: &mut World) {
    w.configure(&config_with_reply_rules());
    let removed = ingress("removed", "removed.test", "bystander");
    w.apply([removed.clone()]);
    w.start();
    let added = w.served_app("added");
    w.delete(&removed);
    w.answers(http("removed.test"), 404);

    // A new frontend rule needs a reload.
    w.apply([reply_rule("rule", "202")]);
    w.answers(http(&format!("{BYSTANDER}/rule")), 202);
    assert_eq!(w.send(&http("added.test")).echo().pod, added.name());
    assert_eq!(w.send(&http("removed.test")).status, 404);
}

fn start_watching_for_drift(w: &mut World) {
    w.configure(&config().with("spec/dataplane/driftPreventionInterval", "1s"));
    w.start();
}

fn an_edited_file_is_repaired(w: &mut World) {
    start_watching_for_drift(w);
    let file = w.controller.state.join("haproxy/haproxy.cfg");
    let original = fs::read_to_string(&file).unwrap();
    fs::write(&file, "not a configuration\n").unwrap();
    w.until("haproxy.cfg restored", || text_of(&file) == original);
    w.answers(http(BYSTANDER), 200);
}

fn an_emptied_map_is_repaired(w: &mut World) {
    start_watching_for_drift(w);
    // Paused, the controller cannot repair the damage before the test has seen it.
    w.controller.signal(Signal::STOP);
    let maps = w.controller.ask_haproxy("@1 show map").unwrap();
    for id in maps.lines().filter_map(|line| line.split(' ').next()?.parse::<u32>().ok()) {
        w.controller.ask_haproxy(&format!("@1 clear map #{id}")).unwrap();
    }
    assert_ne!(w.send(&http(BYSTANDER)).status, 200);
    w.controller.signal(Signal::CONT);
    w.answers(http(BYSTANDER), 200);
}
