//! Annotation values, followed from an Ingress to the entries of its maps.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value, json};

use crate::routes::annotations::{Effect, Policy, VENDORS, Vendor};
use crate::routes::claims::{Claim, settle_path, settle_patterns};
use crate::routes::{ingress, policy};

/// A vendor's library, then lines of `KEY VALUE`, in which `\n` is a line break. An unknown key picks
/// some known one. `path` is the rule's, and `data` is what every Secret and ConfigMap holds.
/// Returns whether the route is open.
pub fn annotations(input: &str) -> bool {
    let named = |vendor: &&Vendor| input.starts_with(vendor.library);
    let vendor = VENDORS.iter().find(named).unwrap_or(&VENDORS[0]);
    let keys: Vec<_> = vendor.keys().map(|key| key.name).collect();
    let (mut given, mut path, mut data) = (Map::new(), "/".to_owned(), String::new());
    for (key, value) in input.lines().filter_map(|line| line.split_once(' ')) {
        let value = value.replace("\\n", "\n");
        let any = keys[key.bytes().map(usize::from).sum::<usize>() % keys.len()];
        let name = if keys.contains(&key) { key } else { any };
        match key {
            "path" => path = value,
            "data" => data = value,
            _ => drop(given.insert(format!("{}{name}", vendor.prefix), value.into())),
        }
    }

    let backend = json!({"service": {"name": "app", "port": {"number": 80}}});
    let rule = json!({"host": "a.test", "http": {"paths": [{"path": path, "backend": backend}]}});
    let metadata = json!({"namespace": "shop", "name": "web", "annotations": given});
    let object = serde_json::from_value(json!({"metadata": metadata, "spec": {"rules": [rule]}}));
    let defaults = VENDORS.iter().map(|vendor| (vendor.library.to_owned(), None)).collect();
    let allowed = Policy { defaults, allow_passthrough: true, ..Policy::default() };
    let mut lookup = |store: &str, _: &str, _: &str| -> Option<Value> {
        let text = if store == "secrets" { BASE64_STANDARD.encode(&data) } else { data.clone() };
        Some(json!({"data": {"auth": text, "ca.crt": text}}))
    };
    let found = ingress::read(&object.expect("it is an Ingress"), &allowed, &mut lookup, false);

    let closes = found.findings.iter().any(|finding| finding.effect == Effect::Closes);
    let wishes: Vec<_> = found.hosts.into_iter().map(|(_, wish)| wish).collect();
    for route in &found.routes {
        assert!(is_word(&route.key), "{:?}", route.key);
        let claim: Claim = serde_json::from_str(&route.claim).expect("a claim is read back");
        let mut rules = settle_path(claim.clone(), &[], &wishes).rules;
        rules.extend(settle_patterns(vec![claim], &[], &wishes));
        let Ok(compiled) = policy::compile(&route.key, &rules) else { continue };
        assert!(is_word(&compiled.value), "{:?}", compiled.value);
        for (name, part) in &compiled.parts {
            assert!(is_word(name) && !part.contains(|c: char| c.is_ascii_control()), "{part:?}");
        }
        assert!(compiled.backends.iter().all(|backend| is_word(&backend.name)));
        assert!(!closes || compiled.backends.is_empty(), "a failed guard closes its route");
    }
    !closes && !found.routes.is_empty()
}

fn is_word(text: &str) -> bool {
    text.chars().all(|c| c.is_ascii_graphic())
}
