//! HAProxy text and the agent's requests, each followed as far as the plan.

use crate::agent::protocol::{Apply, Audit, Delta, Watch};
use crate::bundle::{Bundle, CONFIG, Document, Kind};
use crate::haproxy::{Version, parse, relocate};
use crate::plan::{Facts, early, plan};

/// Configurations with a `---` line between them.
pub fn haproxy(input: &str) -> bool {
    let mut old = Bundle::default();
    for text in input.split("---\n") {
        let config = match parse(text) {
            Ok(config) => config,
            Err(error) => {
                assert!((1..=text.lines().count()).contains(&error.line));
                return false;
            }
        };
        assert_eq!(config.to_string(), text);
        for line in config.lines() {
            let spelt = line.spellings().join(" ");
            assert_eq!(line.spellings().len(), line.words.len(), "{spelt:?}");
        }
        assert_eq!(relocate(text, "/etc/haproxy").lines().count(), text.lines().count());
        let mut new = Bundle::default();
        new.files.insert(CONFIG.into(), Document::new(Kind::Config, text));
        assert!(follow(&old, &new), "what parses can be planned");
        old = new;
    }
    true
}

/// One body a line, each applied on top of the one before.
pub fn agent(bodies: &str) -> bool {
    let mut old = Bundle::default();
    for body in bodies.lines() {
        let is_other = serde_json::from_str::<Watch>(body).is_ok()
            | serde_json::from_str::<Audit>(body).is_ok();
        let new = match serde_json::from_str::<Apply>(body) {
            Ok(request) => request.files.onto(old.clone()),
            Err(_) if is_other => continue,
            Err(_) => return false,
        };
        let sent = serde_json::to_string(&Delta::between(&old, &new)).expect("a delta is JSON");
        let received: Delta = serde_json::from_str(&sent).expect("a delta is read back");
        assert_eq!(received.onto(old.clone()), new);
        if follow(&old, &new) {
            old = new;
        }
    }
    true
}

/// Does what a driver does before it speaks to HAProxy, and returns whether there is a plan.
fn follow(old: &Bundle, new: &Bundle) -> bool {
    [Version::new(3, 0), Version::LATEST].into_iter().all(|version| {
        let mut facts = Facts::of(old, version);
        let Ok(steps) = plan(old, new, &facts) else { return false };
        for operation in steps.runtime_order() {
            assert!(!operation.to_string().contains(char::is_control));
        }
        match steps.reload_reason() {
            Some(_) => drop(plan(old, &early(old, new, &facts), &facts)),
            None => facts.advance(&steps),
        }
        true
    })
}
