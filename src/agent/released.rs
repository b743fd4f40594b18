//! The controller's side of each recorded release. The black-box tests replay the agent's side.

use std::fs;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::protocol::*;
use crate::sync::Outcome;

type Check = fn(&Value);

/// Reads a message and writes it again. It may gain fields, and may lose or change none.
fn survives<T: Serialize + DeserializeOwned>(recorded: &Value) {
    let written = serde_json::to_value(T::deserialize(recorded).unwrap()).unwrap();
    let mut open = vec![(recorded, &written)];
    while let Some((old, new)) = open.pop() {
        match old {
            Value::Object(fields) => open.extend(fields.iter().map(|(k, old)| (old, &new[k]))),
            Value::Array(items) => {
                open.extend(items.iter().zip(0..).map(|(old, i)| (old, &new[i])))
            }
            _ => assert_eq!(old, new, "in {recorded}"),
        }
    }
}

#[test]
fn a_released_agent_is_asked_and_understood_as_before() {
    let releases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released");
    let files =
        fs::read_dir(releases).unwrap().map(|one| one.unwrap().path().join("protocol.jsonl"));
    let recorded: String = files.filter_map(|file| fs::read_to_string(file).ok()).collect();
    let mut refusals = Vec::new();
    for line in recorded.lines() {
        let exchange: Value = serde_json::from_str(line).unwrap();
        let (request, answer) = (&exchange["request"], &exchange["answer"]);
        let (ask, hear): (Check, Check) = match exchange["path"].as_str().unwrap() {
            _ if exchange["status"] != 200 => {
                refusals.push(exchange["status"].clone());
                (|_| (), survives::<Refusal>)
            }
            STATUS => (|_| (), survives::<Status>),
            BUNDLE => (|_| (), survives::<Fetched>),
            WATCH => (survives::<Watch>, survives::<Status>),
            AUDIT => (survives::<Audit>, survives::<Status>),
            APPLY => (survives::<Apply>, survives::<Outcome>),
            gone => panic!("{gone} is no longer a path"),
        };
        ask(request);
        hear(answer);
    }
    assert!([DEPOSED, UNKNOWN_BASE].iter().all(|code| refusals.contains(&code.as_u16().into())));
}
